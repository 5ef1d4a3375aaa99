// How far apart two recordings are. The engine finds its place in a queue of reference, as it must for a mic that
// started late. So it is given the mic and a queue, and is asked where it went.
/** @import { Path } from "./evidence.js" */
/** @import { Recording } from "./recording.js" */
/** @import { Stats } from "./unecho.js" */
import { checkedSettings } from "./checks.js";
import { Engine, FOLLOW_PLAYER } from "./engine.js";
import { measurePath } from "./evidence.js";

const RATE = 16000;
const PARTS = 4; // A reference that repeats itself matches at several offsets, so a match is sought in each part.
const SAME_OFFSET_S = 0.1;

/** @typedef {{ offsetS: number, atS: number }} Match How much later a sound is in the mic, and when the mic has it. */
/** @typedef {{ offsetS: number, queueS: number }} Range From that offset down by the queue, and about 3 s up. */

/** Near its head the engine finds the faintest echo, so the usual offsets come first. @type {Range[]} */
const RANGES = [
  { offsetS: -0.25, queueS: 0 },
  { offsetS: 58.5, queueS: 119 }, // With a second's chunk, that fills the queue.
];

/** Yields a match, or null, for each second.
 * @param {Engine} engine @param {Recording} mic @param {Recording} ref @param {Range} range @param {number} fromS */
function* matchesIn(engine, mic, ref, { offsetS, queueS }, fromS) {
  engine.reset();
  engine.playback(ref.sketch(fromS - offsetS, queueS, RATE));
  for (let atS = fromS; atS < mic.seconds; atS++) {
    engine.playback(ref.sketch(atS - offsetS + queueS, 1, RATE));
    engine.capture(mic.sketch(atS, 1, RATE));
    const { echoDetected, refActive, delayMs, refQueuedMs } = engine.stats;
    const isFound = echoDetected && refActive && delayMs !== null;
    yield isFound ? { offsetS: offsetS - queueS + (refQueuedMs + delayMs) / 1000, atS } : null;
  }
}

/** The path by which a sound is in both: one that is found twice, or else the strongest, or null.
 * @param {Recording} mic @param {Recording} ref @param {(share: number, stats: Stats) => unknown} onProgress */
export async function findPath(mic, ref, onProgress) {
  const engine = await Engine.create(checkedSettings(RATE, { suppress: false }), FOLLOW_PLAYER);
  const nothingYet = engine.stats;
  for (const [n, range] of RANGES.entries()) {
    /** @type {Path[]} */
    const paths = [];
    for (let atS = 0; atS < mic.seconds; ) {
      const fromS = atS;
      let path = /** @type {Path | null} */ (null);
      for (const match of matchesIn(engine, mic, ref, range, fromS)) {
        await onProgress((n + Math.min(1, ++atS / mic.seconds)) / RANGES.length, nothingYet);
        path = match && measurePath(engine, mic, ref, match);
        if (path) break;
      }
      if (!path) break;
      const { offsetS } = path;
      const earlier = paths.find((other) => Math.abs(other.offsetS - offsetS) < SAME_OFFSET_S);
      if (earlier) return earlier;
      paths.push(path);
      atS = Math.max(atS, fromS + mic.seconds / PARTS);
    }
    if (paths.length) return paths.reduce((best, path) => (path.weight > best.weight ? path : best));
  }
  return null;
}

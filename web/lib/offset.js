// How far apart two recordings are. The engine finds its place in a queue of reference, as it must for a mic that
// started late. So it is given a piece of the mic and a queue, and is asked where it went.
/** @import { Recording } from "./recording.js" */
/** @import { Stats } from "./unecho.js" */
import { checkedSettings } from "./checks.js";
import { Engine, FOLLOW_PLAYER } from "./engine.js";
import { measurePath } from "./evidence.js";

const RATE = 16000;
const FARTHEST_S = 60;
const USUAL_OFFSET_S = -0.25; // The engine looks up from here, so it also sees an echo that comes too soon.
const QUEUE_S = 10; // The engine spreads a search over many frames, and gets through this much in a word's time.
const PIECE_S = 3;
const MOST_PIECES = 32;

/** @typedef {{ offsetS: number, atS: number }} Match How much later a sound is in the mic, and when the mic has it. */
/** @typedef {{ offsetS: number, fromS: number, seconds: number, queueS: number }} Trial */

/** In rounds: the whole mic at the usual offsets, and then each piece of it at all others.
 * @param {Recording} mic @param {Recording} ref @returns {Trial[][]} */
function trialsFor(mic, ref) {
  const count = Math.min(MOST_PIECES, Math.ceil(mic.seconds / PIECE_S));
  const pieces = Array.from({ length: count }, (_, n) => (n * mic.seconds) / count)
    .map((fromS) => ({ fromS, energy: mic.sketch(fromS, PIECE_S, RATE).reduce((sum, x) => sum + x * x, 0) }))
    .sort((a, b) => b.energy - a.energy);
  const offsetsS = Array.from({ length: (2 * FARTHEST_S) / QUEUE_S }, (_, n) => FARTHEST_S - n * QUEUE_S);
  const rounds = pieces.map(({ fromS }) =>
    offsetsS
      .filter((offsetS) => fromS - offsetS < ref.seconds && fromS - offsetS + QUEUE_S + PIECE_S > 0)
      .map((offsetS) => ({ offsetS, fromS, seconds: PIECE_S, queueS: QUEUE_S + 1 })),
  );
  return [[{ offsetS: USUAL_OFFSET_S, fromS: 0, seconds: Math.ceil(mic.seconds), queueS: 0 }], ...rounds];
}

/** Yields a match, or null, for each second. @param {Engine} engine @param {Recording} mic @param {Recording} ref @param {Trial} trial */
function* matchesIn(engine, mic, ref, { offsetS, fromS, seconds, queueS }) {
  engine.reset();
  engine.playback(ref.sketch(fromS - offsetS, queueS, RATE));
  for (let second = 0; second < seconds; second++) {
    const atS = fromS + second;
    engine.playback(ref.sketch(atS - offsetS + queueS, 1, RATE));
    engine.capture(mic.sketch(atS, 1, RATE));
    const { echoDetected, refActive, delayMs, refQueuedMs } = engine.stats;
    const isFound = echoDetected && refActive && delayMs !== null;
    yield isFound ? { offsetS: offsetS - queueS + (refQueuedMs + delayMs) / 1000, atS } : null;
  }
}

/** The path by which a sound is in both, or null.
 * @param {Recording} mic @param {Recording} ref @param {(share: number, stats: Stats) => unknown} onProgress */
export async function findPath(mic, ref, onProgress) {
  const engine = await Engine.create(checkedSettings(RATE, { suppress: false }), FOLLOW_PLAYER);
  const nothingYet = engine.stats;
  const rounds = trialsFor(mic, ref);
  const totalS = rounds.flat().reduce((sum, { seconds }) => sum + seconds, 0);
  let doneS = 0;
  for (const trials of rounds) {
    let best = null; // A reference that repeats itself matches at several offsets.
    for (const trial of trials)
      for (const match of matchesIn(engine, mic, ref, trial)) {
        await onProgress(++doneS / totalS, nothingYet);
        const path = match && measurePath(engine, mic, ref, match);
        if (path && path.weight > (best?.weight ?? 0)) best = path;
        if (path) break;
      }
    if (best) return best;
  }
  return null;
}

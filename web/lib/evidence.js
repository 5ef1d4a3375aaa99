// Whether a sound that is in both recordings is an echo. It may also be the person's own voice, if the two are swapped
// or the reference holds that voice, and then it must stay.
/** @import { Recording } from "./recording.js" */
/** @import { Engine } from "./engine.js" */

const RATE = 8000;
const FRAME = 4096;
const STRETCH_S = 16; // Two clocks drift apart by a millisecond or two in this time.
const MOST_STRETCHES = 6;
const PHRASE_S = 2;
const STEP = 256;
const MATCH_RATIO = 35; // Of the peak over the response's mean. Unrelated sounds reach 30, and most echoes hundreds.
const ONE_SIDED_DB = 1.5; // Two mics that hear one voice reach 1.2.
/** Of the response, in its peak. The flattest loudspeakers reach 0.92, and noise takes a wire down to 0.8. */
const [SURE_WIRE_SHARE, LEAST_WIRE_SHARE] = [0.97, 0.8];
const LEAST_ROOM_SHARE = 0.1; // A phrase's chance match has a fifth of this.
const LEAD_S = 0.003; // Two mics half a metre apart hear two voices with offsets that differ by this much.

/** @typedef {ReturnType<typeof responseOf>} Response */
/** @typedef {NonNullable<ReturnType<typeof measurePath>>} Path */

/** @param {number[]} values */
const sum = (values) => values.reduce((total, x) => total + x, 0);
/** @param {number[]} values @param {number} share */
const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];

/** Of two signals at `RATE` that are aligned to within a tenth of a second.
 * @param {Engine} engine @param {Float32Array} mic @param {Float32Array} ref */
function responseOf(engine, mic, ref) {
  const energies = engine.response(mic, ref, FRAME).map((x) => x * x);
  const peak = energies.indexOf(Math.max(...energies));
  /** The energy between two times after the peak. @param {number} fromMs @param {number} toMs */
  function energy(fromMs, toMs) {
    let total = 0;
    for (let n = (fromMs * RATE) / 1000; n <= (toMs * RATE) / 1000; n++) total += energies[(peak + n + FRAME) % FRAME];
    return total;
  }
  return { lagS: (peak < FRAME / 2 ? peak : peak - FRAME) / RATE, energy };
}

/** @param {Response} response */
const matches = ({ lagS, energy }) =>
  Math.abs(lagS) < 0.1 && energy(0, 0) > (MATCH_RATIO * energy(-200, 200)) / (0.4 * RATE);

/** @param {Response[]} responses */
function shapeOf(responses) {
  /** @param {number} fromMs @param {number} toMs */
  const energy = (fromMs, toMs) => sum(responses.map((response) => response.energy(fromMs, toMs)));
  const peak = energy(-1, 1);
  const floor = peak / 1000; // Under it lies a codec's noise, and no room.
  /** How much more follows the peak than leads it. @param {number} fromMs @param {number} toMs */
  const afterDb = (fromMs, toMs) => 10 * Math.log10((energy(fromMs, toMs) + floor) / (energy(-toMs, -fromMs) + floor));
  return { peak, peakShare: peak / energy(-200, 200), reflectionsDb: afterDb(3, 50), tailDb: afterDb(20, 80) };
}

/** A room's reflections follow the direct sound. Seen from the wrong side, they lead it.
 * @param {{ reflectionsDb: number, tailDb: number }} shape */
const isReversed = ({ reflectionsDb, tailDb }) => reflectionsDb < -ONE_SIDED_DB && tailDb < 0;

/** The power of each step, without the bass that a small loudspeaker lacks. @param {Float32Array} samples */
function powersOf(samples) {
  const powers = new Array(Math.ceil(samples.length / STEP)).fill(0);
  for (let n = 1; n < samples.length; n++) powers[Math.floor(n / STEP)] += (samples[n] - samples[n - 1]) ** 2;
  return powers;
}

/** The share of one side's energy that comes while the other has nothing like it. @param {number[]} side @param {number[]} other */
function ownShare(side, other) {
  const [loud, otherLoud] = [side, other].map((powers) => 0.03 * quantile(powers, 0.95));
  const gains = side.flatMap((power, n) => (power > loud && other[n] > otherLoud ? [power / other[n]] : []));
  const most = 10 * quantile(gains, 0.5);
  return sum(side.filter((power, n) => power > most * Math.max(...other.slice(Math.max(0, n - 4), n + 5)))) / sum(side);
}

/** Null if the two do not match at about that offset and time.
 * @param {Engine} engine @param {Recording} mic @param {Recording} ref @param {import("./offset.js").Match} match */
export function measurePath(engine, mic, ref, { offsetS, atS }) {
  const [startS, endS] = [Math.max(0, offsetS), Math.min(mic.seconds, ref.seconds + offsetS)];
  const count = Math.ceil((endS - startS) / STRETCH_S);
  const seconds = (endS - startS) / count;
  const starts = Array.from({ length: count }, (_, n) => startS + n * seconds);
  starts.sort((a, b) => Math.abs(a + seconds / 2 - atS) - Math.abs(b + seconds / 2 - atS));
  const [responses, micPowers, refPowers] = /** @type {[Response[], number[], number[]]} */ ([[], [], []]);
  for (const fromS of starts.slice(0, MOST_STRETCHES)) {
    const [heard, played] = [mic.sketch(fromS, seconds, RATE), ref.sketch(fromS - offsetS, seconds, RATE)];
    const response = responseOf(engine, heard, played);
    if (!matches(response) && !responses.length) break;
    if (!matches(response)) continue;
    responses.push(response);
    micPowers.push(...powersOf(heard));
    refPowers.push(...powersOf(played));
  }
  if (!responses.length) return null;
  const { peak, ...shape } = shapeOf(responses);
  const owns = { micOwn: ownShare(micPowers, refPowers), refOwn: ownShare(refPowers, micPowers) };
  return { offsetS: offsetS + responses[0].lagS, weight: peak * seconds, ...shape, ...owns };
}

/** The first rule that fits counts. @param {Path} path @param {number} lateS How late the reference is known to be. */
export function verdictOn({ offsetS, peakShare, reflectionsDb, tailDb, micOwn, refOwn }, lateS) {
  // Less will do in the order of one recorder's echo. Two mics that hear one voice are under 5 ms apart.
  const isInOrder = offsetS + lateS > 0.005 && offsetS < 1;
  const isPartOfRef = refOwn > Math.max(0.15, micOwn); // A loudspeaker plays all of it.
  if (isReversed({ reflectionsDb, tailDb })) return "swapped";
  if (reflectionsDb > ONE_SIDED_DB && tailDb > 0 && (isInOrder || !isPartOfRef)) return "echo";
  if (isPartOfRef) return "unsure";
  if (micOwn > Math.max(isInOrder ? 0.003 : 0.1, 5 * refOwn)) return "echo"; // Someone else is at the mic.
  if (peakShare > SURE_WIRE_SHARE) return "copy";
  return isInOrder && Math.max(reflectionsDb, tailDb) > ONE_SIDED_DB / 3 ? "echo" : "unsure";
}

/** Whether a phrase of the mic has a path of its own to the reference: a monitor mix's wire, or the air to a second mic.
 * @param {Engine} engine @param {Recording} mic @param {Recording} ref @param {Path} echo @param {number} shiftS */
export function holdsMic(engine, mic, ref, echo, shiftS) {
  const mayBeWire = Math.abs(echo.reflectionsDb) < ONE_SIDED_DB;
  for (let fromS = 0; fromS + PHRASE_S / 2 < mic.seconds; fromS += PHRASE_S) {
    const [heard, played] = [mic.sketch(fromS, PHRASE_S, RATE), ref.sketch(fromS - shiftS, PHRASE_S, RATE)];
    const response = responseOf(engine, heard, played);
    const shape = shapeOf([response]);
    const leadsEcho = shiftS + response.lagS < echo.offsetS - LEAD_S;
    const isWire =
      shape.peakShare > (leadsEcho ? LEAST_WIRE_SHARE : SURE_WIRE_SHARE) &&
      Math.abs(shape.reflectionsDb) < ONE_SIDED_DB;
    if ((isWire && !mayBeWire) || (leadsEcho && shape.peakShare > LEAST_ROOM_SHARE && isReversed(shape))) return true;
  }
  return false;
}

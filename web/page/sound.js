// What the page keeps of a sound: a file, a waveform, and how much quieter it is than the mic.

/** @typedef {{ samples: Float32Array, channels: number, sampleRate: number }} Sound Its channels are interleaved. */
/** @typedef {{ wav: Blob, peaks: number[], quieterDb?: number }} Version */

const COLUMNS = 1000;
const STEP_S = 0.25;
const LEAST_DB = 6; // A step that loses less was not mostly echo, or kept it.

/** As 16-bit PCM. @param {Sound} sound */
export function wavFile({ samples, channels, sampleRate }) {
  const pcm = new Int16Array(samples.length);
  for (let n = 0; n < pcm.length; n++) pcm[n] = Math.max(-32768, Math.min(32767, Math.round(samples[n] * 32768)));
  const words = (/** @type {number[]} */ ...values) => Uint32Array.from(values);
  const halves = (/** @type {number[]} */ ...values) => Uint16Array.from(values);
  const format = [
    words(16),
    halves(1, channels),
    words(sampleRate, 2 * channels * sampleRate),
    halves(2 * channels, 16),
  ];
  const parts = ["RIFF", words(36 + pcm.byteLength), "WAVEfmt ", ...format, "data", words(pcm.byteLength), pcm];
  return new Blob(parts, { type: "audio/wav" });
}

/** @param {Float32Array} samples @param {number} length @param {(total: number, x: number) => number} add */
const inPieces = (samples, length, add) =>
  Array.from({ length: Math.ceil(samples.length / length) }, (_, n) =>
    samples.subarray(n * length, (n + 1) * length).reduce(add, 1e-20),
  );

/** @param {Sound} sound @param {number} [quieterDb] @returns {Version} */
export function versionOf(sound, quieterDb) {
  const peaks = inPieces(sound.samples, sound.samples.length / COLUMNS, (peak, x) => Math.max(peak, Math.abs(x)));
  return { wav: wavFile(sound), peaks, quieterDb };
}

/** @param {Sound} sound @param {number} stepS */
const energies = ({ samples, sampleRate, channels }, stepS) =>
  inPieces(samples, stepS * sampleRate * channels, (energy, x) => energy + x * x);

/** Over the start, in which the person was quiet. @param {Sound} mic @param {Sound} output @param {number} quietS */
export const startQuieterDb = (mic, output, quietS) =>
  10 * Math.log10(energies(mic, quietS)[0] / energies(output, quietS)[0]);

/** The median of the steps in which the reference plays, without those that hardly changed, where the person talks too.
 * @param {Sound} mic @param {Sound} output @param {Sound} ref @param {number} delayMs */
export function echoQuieterDb(mic, output, ref, delayMs) {
  const [before, after, played] = [mic, output, ref].map((sound) => energies(sound, STEP_S));
  const loud = played.reduce((sum, x) => sum + x * x, 0) / played.reduce((sum, x) => sum + x) / 30;
  const lag = Math.round(delayMs / 1000 / STEP_S);
  const all = before.flatMap((energy, n) => (played[n - lag] > loud ? [10 * Math.log10(energy / after[n])] : []));
  const changed = all.filter((db) => db > LEAST_DB);
  const counted = changed.length > all.length / 10 ? changed : all;
  return counted.sort((a, b) => a - b)[counted.length >> 1];
}

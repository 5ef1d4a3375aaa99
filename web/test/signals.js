// Seeded sounds, and what rooms and wires make of them.
export const RATE = 16000;

/** @param {number} seed */
function random(seed) {
  let state = 1 + ((seed * 2654435761) % 2147483646);
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647 - 0.5;
  };
}

/** Noise in syllables of any level. @param {number} seconds @param {number} seed */
export function talk(seconds, seed = 1) {
  const next = random(seed);
  const levels = Array.from({ length: 6 * seconds + 1 }, () => 0.25 + 0.4 * next());
  return Float32Array.from({ length: seconds * RATE }, (_, n) => next() * levels[Math.floor((6 * n) / RATE)]);
}

/** Half as loud, and `lag` samples later. @param {Float32Array} played @param {number} lag */
export const heard = (played, lag = 800) => played.map((_, n) => 0.5 * (played[n - lag] ?? 0));

/** The same with 0.1 s of reflections. @param {Float32Array} played @param {number} lag @param {number} seed */
export function inRoom(played, lag = 800, seed = 1) {
  const next = random(1000 + seed);
  const sound = heard(played, lag);
  for (let after = 60; after < RATE / 10; after += 30 + Math.round(40 * next())) {
    const gain = 0.4 * next() * Math.exp((-30 * after) / RATE);
    for (let n = lag + after; n < sound.length; n++) sound[n] += gain * played[n - lag - after];
  }
  return sound;
}

/** Sounds that each start at their second. @param {[startS: number, sound: Float32Array][]} parts */
export function mix(...parts) {
  const length = Math.max(...parts.map(([startS, sound]) => Math.round(startS * RATE) + sound.length));
  const sum = new Float32Array(length);
  for (const [startS, sound] of parts) for (const [n, x] of sound.entries()) sum[Math.round(startS * RATE) + n] += x;
  return sum;
}

/** @param {Float32Array} before @param {Float32Array} after @param {number} fromS @param {number} toS */
export function quieterDb(before, after, fromS, toS) {
  const [first, second] = [before, after].map((sound) =>
    sound.subarray(fromS * RATE, toS * RATE).reduce((energy, x) => energy + x * x, 1e-12),
  );
  return 10 * Math.log10(first / second);
}

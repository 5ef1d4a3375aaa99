// The response from the reference to the mic: the inverse transform of their coherency, so no spectrum colours it.
import { fft } from "./fft.js";

export const RATE = 8000;
const FRAME = 4096;
const WINDOW = Float64Array.from({ length: FRAME }, (_, n) => Math.sin((Math.PI * n) / FRAME) ** 2);

/** @param {Float32Array} samples @param {number} start */
function spectrum(samples, start) {
  const [re, im] = [new Float64Array(FRAME), new Float64Array(FRAME)];
  for (let n = 0; n < FRAME; n++) re[n] = WINDOW[n] * (samples[start + n] ?? 0);
  fft(re, im);
  return [re, im];
}

/** Of two signals at `RATE` that are aligned to within a tenth of a second. @param {Float32Array} mic @param {Float32Array} ref */
export function responseOf(mic, ref) {
  const [re, im, micPower, refPower] = [0, 0, 0, 0].map(() => new Float64Array(FRAME));
  for (let start = 0; start < mic.length; start += FRAME / 2) {
    const [[micRe, micIm], [refRe, refIm]] = [spectrum(mic, start), spectrum(ref, start)];
    for (let k = 0; k < FRAME; k++) {
      const heard = micRe[k] ** 2 + micIm[k] ** 2;
      const played = refRe[k] ** 2 + refIm[k] ** 2;
      const weight = 1 / Math.sqrt(Math.sqrt(heard * played) + 1e-12); // Or a few loud frames would decide.
      re[k] += weight * (micRe[k] * refRe[k] + micIm[k] * refIm[k]);
      im[k] += weight * (micIm[k] * refRe[k] - micRe[k] * refIm[k]);
      micPower[k] += weight * heard;
      refPower[k] += weight * played;
    }
  }
  for (let k = 0; k < FRAME; k++) {
    const scale = FRAME * Math.sqrt(micPower[k] * refPower[k]) + 1e-20;
    re[k] /= scale;
    im[k] /= scale;
  }
  fft(im, re);
  const energies = re.map((x) => x * x);
  const peak = energies.indexOf(Math.max(...energies));
  /** The energy between two times after the peak. A perfect copy has 1 in all. @param {number} fromMs @param {number} toMs */
  function energy(fromMs, toMs) {
    let sum = 0;
    for (let n = (fromMs * RATE) / 1000; n <= (toMs * RATE) / 1000; n++) sum += energies[(peak + n + FRAME) % FRAME];
    return sum;
  }
  return { lagS: (peak < FRAME / 2 ? peak : peak - FRAME) / RATE, energy };
}

/** The Fourier transform, in place, of a length that is a power of two. Swap the parts for the inverse.
 * @param {Float64Array} re @param {Float64Array} im */
export function fft(re, im) {
  const size = re.length;
  for (let n = 1, reversed = 0; n < size; n++) {
    reversed ^= size - (size >> (32 - Math.clz32(n & -n)));
    if (n < reversed) [re[n], re[reversed], im[n], im[reversed]] = [re[reversed], re[n], im[reversed], im[n]];
  }
  for (let half = 1; half < size; half *= 2)
    for (let k = 0; k < half; k++) {
      const cos = Math.cos((Math.PI * k) / half);
      const sin = -Math.sin((Math.PI * k) / half);
      for (let a = k, b = k + half; a < size; a += 2 * half, b += 2 * half) {
        const turnedRe = re[b] * cos - im[b] * sin;
        const turnedIm = re[b] * sin + im[b] * cos;
        re[b] = re[a] - turnedRe;
        im[b] = im[a] - turnedIm;
        re[a] += turnedRe;
        im[a] += turnedIm;
      }
    }
}

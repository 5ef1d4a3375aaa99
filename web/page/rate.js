// A file's own sample rate, which a browser does not tell: it decodes at whichever rate it is asked for.

const USUAL_RATE = 48000;

/** @param {Blob} file @returns {Promise<number>} */
async function statedRate(file) {
  const bytes = new Uint8Array(await file.slice(0, 1 << 16).arrayBuffer());
  const view = new DataView(bytes.buffer);
  const text = new TextDecoder("latin1").decode(bytes);
  if (text.startsWith("ID3")) return statedRate(file.slice(10 + bytes.slice(6, 10).reduce((n, x) => 128 * n + x)));
  if (text.startsWith("WAVE", 8) && text.includes("fmt ")) return view.getUint32(text.indexOf("fmt ") + 12, true);
  if (text.startsWith("fLaC")) return view.getUint32(18) >>> 12;
  if (text.startsWith("\x01vorbis", 28) || text.startsWith("OpusHead", 28)) return view.getUint32(40, true);
  const isMp3 = (view.getUint16(0) & 0xffe6) === 0xffe2;
  return isMp3 ? [44100, 48000, 32000][(bytes[2] >> 2) & 3] / [4, 0, 2, 1][(bytes[1] >> 3) & 3] : USUAL_RATE;
}

/** Of WAV, FLAC, Ogg and MP3, if unecho takes it. @param {Blob} file @returns {Promise<number>} */
export async function rateOf(file) {
  const rate = await statedRate(file).catch(() => USUAL_RATE); // It is too short, and decoding will say so.
  return rate >= 8000 && rate <= 96000 ? rate : USUAL_RATE;
}

// Sound files, in and out.
import { cancel } from "../lib/index.js";

/** @typedef {{ samples: Float32Array, channels: number, sampleRate: number }} Sound Its channels are interleaved. */

const SAMPLE_RATE = 48000; // A browser does not tell a file's own rate.
const NO_ECHO =
  "No echo of the reference was found in the mic. If the files are swapped, press “Swap them”. If they did not " +
  "start together, use the command “unecho cancel”, which finds any offset.";

/** @param {File} file @returns {Promise<Sound>} */
async function decoded(file) {
  const decode = async () => new OfflineAudioContext(1, 1, SAMPLE_RATE).decodeAudioData(await file.arrayBuffer());
  const buffer = await decode().catch(() => {
    throw new Error(`This browser cannot read “${file.name}” as sound. Try WAV, or the command “unecho cancel”.`);
  });
  const channels = buffer.numberOfChannels;
  const samples = new Float32Array(buffer.length * channels);
  for (let c = 0; c < channels; c++) {
    const channel = buffer.getChannelData(c);
    for (let n = 0; n < channel.length; n++) samples[n * channels + c] = channel[n];
  }
  return { samples, channels, sampleRate: SAMPLE_RATE };
}

/** @param {File} micFile @param {File} refFile
 * @param {(text: string, share?: number) => void} onStatus @param {(message: string) => void} onWarning
 * @returns {Promise<import("./results.js").Result>} */
export async function cleanFiles(micFile, refFile, onStatus, onWarning) {
  onStatus("Reading the files…");
  const [mic, ref] = [await decoded(micFile), await decoded(refFile)];
  let delayMs = null;
  const samples = await cancel(mic.samples, ref.samples, SAMPLE_RATE, {
    micChannels: mic.channels,
    refChannels: ref.channels,
    onWarning: () => onWarning(NO_ECHO),
    onProgress(share, stats) {
      delayMs = stats.delayMs;
      onStatus("Cleaning…", share);
      // Lets the page draw. A hidden tab has nothing to draw, and its timers are slowed.
      return document.hidden || new Promise((resolve) => setTimeout(resolve));
    },
  });
  return { mic, ref, clean: { ...mic, samples }, delayMs, names: [micFile.name, refFile.name] };
}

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

// Cleans two files off the page's thread. It is sent each one's format and then its pieces, and last "clean".
/** @import { Sound } from "./sound.js" */
import { GAPS, KEPT } from "../lib/advice.js";
import { cancel } from "../lib/index.js";
import { loadEngine } from "./downloads.js";
import { echoQuieterDb, versionOf, wavFile } from "./sound.js";

const SWAP = "If the files are swapped, press “Swap them”.";
const VISITORS_WORDS = {
  [KEPT.silentMic]: "The mic’s file is silent. Choose the recording that has the echo in it.",
  [KEPT.silentRef]: "The reference is silent. Choose the recording of what the loudspeaker played.",
  [KEPT.noEcho]:
    "No echo of the reference was found in the mic, so there is nothing to remove. If the files started over a " +
    "minute apart, use the command “unecho cancel”.",
  [KEPT.copy]: "Both files hold the same recording. One must be the mic’s, and the other what the loudspeaker played.",
  [KEPT.swapped]: `The echo is in the reference, and not in the mic, so nothing was removed. ${SWAP}`,
  [KEPT.unsure]:
    `A sound is in both files, but it may be the person’s own voice, so nothing was removed. ${SWAP} If it is an ` +
    "echo, the command “unecho cancel” can remove it.",
  [KEPT.monitor]:
    "The reference also holds the mic’s own sound, so nothing was removed. The command “unecho cancel” can part them.",
  [GAPS]:
    "The echo was not found in a part of the recording. If you still hear it there, a file may have gaps: use the " +
    "command “unecho cancel”.",
};

/** @param {Sound} mic @param {Sound} ref */
async function clean(mic, ref) {
  await loadEngine();
  let [delayMs, warning] = [/** @type {number | null} */ (null), ""];
  const samples = await cancel(mic.samples, ref.samples, mic.sampleRate, {
    refSampleRate: ref.sampleRate,
    micChannels: mic.channels,
    refChannels: ref.channels,
    onWarning: (message) => (warning = message),
    onProgress(share, stats) {
      delayMs ??= stats.echoDetected ? stats.delayMs : null;
      postMessage({ share });
    },
  });
  if (warning && warning !== GAPS) throw new Error(VISITORS_WORDS[warning]);
  const after = versionOf({ ...mic, samples }, echoQuieterDb(mic, { ...mic, samples }, ref, delayMs ?? 0));
  const { sampleRate } = mic;
  return { before: versionOf(mic), after, ref: wavFile(ref), sampleRate, delayMs, advice: VISITORS_WORDS[warning] };
}

/** @type {Sound[]} */
const sounds = [];

self.onmessage = async ({ data }) => {
  try {
    if (data === "clean") postMessage({ result: await clean(sounds[0], sounds[1]) });
    else if (data.format)
      sounds.push({ ...data.format, samples: new Float32Array(data.length * data.format.channels) });
    else {
      const { samples, channels } = sounds[sounds.length - 1];
      const { piece, start, channel } = data;
      for (let n = 0; n < piece.length; n++) samples[(start + n) * channels + channel] = piece[n];
    }
  } catch (error) {
    const tooLong = "These files are too long for this browser’s memory. Use the command “unecho cancel”.";
    postMessage({ error: error instanceof RangeError ? tooLong : /** @type {Error} */ (error).message });
  }
};

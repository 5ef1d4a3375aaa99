// Decodes two files, which only the page's own thread can do, and has the worker clean them.
/** @import { Job } from "./main.js" */
import { NOT_DOWNLOADED } from "./downloads.js";
import { rateOf } from "./rate.js";

const MOST_CHANNELS = 8;
const PIECE = 1 << 21; // Copying this many samples holds the page up for a few milliseconds.

/** @param {File} file */
async function decoded(file) {
  const name = `“${file.name}”`;
  if (!file.size) throw new Error(`${name} is empty. Record or copy it again.`);
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Error(`${name} cannot be opened. If it has changed or moved, choose it again.`);
  });
  const buffer = await new OfflineAudioContext(1, 1, await rateOf(file)).decodeAudioData(bytes).catch(() => {
    throw new Error(`This browser finds no sound in ${name}. If it has some, use the command “unecho cancel”.`);
  });
  if (buffer.numberOfChannels > MOST_CHANNELS)
    throw new Error(`${name} has ${buffer.numberOfChannels} channels, and unecho takes up to ${MOST_CHANNELS}.`);
  return buffer;
}

/** @param {File[]} files @param {Worker} worker @param {AbortSignal} signal */
async function send(files, worker, signal) {
  for (const file of files) {
    const buffer = await decoded(file);
    const { length, sampleRate, numberOfChannels: channels } = buffer;
    worker.postMessage({ format: { channels, sampleRate }, length });
    for (let channel = 0; channel < channels; channel++)
      for (let start = 0; start < length; start += PIECE) {
        signal.throwIfAborted();
        const piece = buffer.getChannelData(channel).slice(start, start + PIECE);
        worker.postMessage({ piece, start, channel }, [piece.buffer]);
        if (!document.hidden) await new Promise((resolve) => setTimeout(resolve)); // A hidden tab's timers are slow.
      }
  }
  worker.postMessage("clean");
}

/** @param {File[]} files The mic's and the reference's. @param {string} title @param {Job} job
 * @returns {Promise<import("./results.js").Result>} */
export function cleanFiles(files, title, { signal, showStatus }) {
  signal.throwIfAborted();
  showStatus("Reading the sound…");
  const worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason));
    worker.onerror = () => reject(new Error(NOT_DOWNLOADED));
    worker.onmessage = ({ data: { share, result, error } }) => {
      if (result) resolve({ ...result, title });
      else if (error) reject(new Error(error));
      else showStatus("Cleaning…", share);
    };
    send(files, worker, signal).catch(reject);
  }).finally(() => worker.terminate());
}

// Plays the voice, and records the mic as it is, through unecho, and through the browser's own canceller.
/** @import { Job } from "./main.js" */
import { CLIPPING } from "../lib/advice.js";
import { EchoCancellerNode } from "../lib/index.js";
import { loadEngine, NOT_DOWNLOADED, ownFile } from "./downloads.js";
import { isLive, openMics } from "./mic.js";
import { startQuieterDb, versionOf, wavFile } from "./sound.js";

/** The person is asked to stay quiet for this long, so that there is a stretch of echo alone to measure. */
const QUIET_S = 6;
const LEAD_S = 0.5;
const TAIL_S = 1;
const SHORTEST_S = 3;
const DEAD_S = 1; // A mic that works has some noise, so it never gives zeros for this long while the voice plays.
const POOR_DB = 15;

const STALLED = "The sound did not play. Check that a loudspeaker is connected, and press the button again.";
const SILENT_MIC = "The microphone gave only silence. Unmute it, or choose another in the browser, and try again.";
const MIC_STOPPED =
  "The microphone stopped during the take. Check that it is plugged in and not muted, and that the system’s own " +
  "voice isolation is off. Then try again.";
const TOO_LOUD = "The sound was too loud for the microphone. Turn the loudspeaker down, and try again.";
const NO_ECHO =
  "The microphone heard no echo, so there was nothing to remove. Take headphones off, turn the loudspeaker up, and " +
  "turn off the system’s own voice isolation or audio enhancements. Then try again, or press “Hear an example”.";
const POOR =
  "Much sound is left where you were asked to be quiet. If you were, the machine may be dropping audio, or the " +
  "loudspeaker distorting. Close busy programs, turn the volume down a little, and try again.";

/** At the device's own rate if unecho takes it, since some browsers connect a mic at no other. */
function newContext() {
  const latencyHint = "playback"; // Longer buffers drop less audio on a busy machine.
  const context = new AudioContext({ latencyHint });
  if (context.sampleRate <= 96000) return context;
  context.close();
  return new AudioContext({ latencyHint, sampleRate: 48000 });
}

/** Each tap's samples: the mic's first, and the loudspeaker's second. They are shorter if the person ends the take.
 * @param {AudioNode[]} taps @param {MediaStream} mic @param {number} seconds @param {Job} job
 * @returns {Promise<Float32Array[]>} */
function record(taps, mic, seconds, { signal, showStatus, offerEnd }) {
  const [{ context }] = taps;
  const mono = /** @type {const} */ ({ channelCount: 1, channelCountMode: "explicit" });
  const recorder = new AudioWorkletNode(context, "recorder", { numberOfInputs: taps.length, ...mono });
  for (const [input, tap] of taps.entries()) tap.connect(recorder, 0, input);
  recorder.connect(context.destination); // It is silent, but some browsers run only what leads there.

  const length = Math.round(seconds * context.sampleRate);
  const tracks = taps.map(() => new Float32Array(length));
  let [position, watched, deadS, hasSounded] = [0, 0, 0, false];
  return new Promise((resolve, reject) => {
    const end = () => resolve(tracks.map((track) => track.subarray(0, position)));
    const watch = setInterval(() => {
      if (position === watched) reject(new Error(STALLED));
      watched = position;
    }, 5000);
    signal.addEventListener("abort", () => clearInterval(watch));
    recorder.port.onmessage = (/** @type {{ data: Float32Array[] }} */ { data }) => {
      for (const [n, track] of tracks.entries()) track.set(data[n].subarray(0, length - position), position);
      position = Math.min(position + data[0].length, length);
      const [sounds, plays] = data.map((block) => block.some(Boolean));
      hasSounded ||= sounds;
      deadS = sounds ? 0 : deadS + (Number(plays) * data[0].length) / context.sampleRate;
      if (hasSounded && (deadS > DEAD_S || !isLive(mic))) reject(new Error(MIC_STOPPED));
      if (deadS > SHORTEST_S) reject(new Error(SILENT_MIC));
      if (position === length) return end();
      const atS = position / context.sampleRate;
      if (atS > SHORTEST_S && !deadS) offerEnd("End the take", end);
      showStatus(atS < QUIET_S ? "Stay quiet…" : "Now talk over the voice!", position / length);
    };
  });
}

/** @param {Job} job @returns {Promise<import("./results.js").Result>} */
export async function recordRoom(job) {
  const context = newContext();
  job.signal.addEventListener("abort", () => context.close());
  job.showStatus("Loading…");
  const recorder = context.audioWorklet?.addModule(new URL("./recorder.js", import.meta.url)).catch(() => {
    throw new Error(NOT_DOWNLOADED);
  });
  const [encoded] = await Promise.all([ownFile("voice.mp3"), loadEngine(), recorder]);
  const buffer = await context.decodeAudioData(await encoded.arrayBuffer());
  job.showStatus("Waiting for the microphone…");
  const { mic, own } = await openMics(job.signal);

  // The node's other warnings are for developers, and later clipping may be the person's.
  const quietUntilS = context.currentTime + QUIET_S;
  let clips = false;
  const onWarning = (/** @type {string} */ message) =>
    (clips ||= message === CLIPPING && context.currentTime < quietUntilS);
  const aec = await EchoCancellerNode.create(context, { onWarning }).catch(() => {
    throw new Error(NOT_DOWNLOADED);
  });
  aec.clean(mic);
  const voice = new AudioBufferSourceNode(context, { buffer });
  voice.connect(aec.loudspeaker);
  voice.start(context.currentTime + LEAD_S);
  const taps = [context.createMediaStreamSource(mic), aec.loudspeaker, aec];
  if (own) taps.push(context.createMediaStreamSource(own));
  const tracks = await record(taps, mic, LEAD_S + buffer.duration + TAIL_S, job);

  const { delayMs } = aec.stats;
  if (delayMs === null) throw new Error(clips ? TOO_LOUD : NO_ECHO);
  const { sampleRate } = context;
  const length = tracks[0].length - aec.latencySamples;
  const [heard, played, ...outputs] = tracks.map((track, n) => {
    const samples = track.subarray(taps[n] === aec ? aec.latencySamples : 0).subarray(0, length);
    return { samples, channels: 1, sampleRate };
  });
  const [after, browsersOwn] = outputs.map((output) => versionOf(output, startQuieterDb(heard, output, QUIET_S)));
  return {
    title: "Your room",
    ...{ before: versionOf(heard), after, browsersOwn, ref: wavFile(played), sampleRate, delayMs },
    talkFrom: (QUIET_S * sampleRate) / length,
    note: own ? "" : "This browser cannot run its own canceller beside unecho, so there is no comparison.",
    advice: clips ? TOO_LOUD : Number(after.quieterDb) < POOR_DB ? POOR : "",
  };
}

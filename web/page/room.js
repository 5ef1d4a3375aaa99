// Plays the voice, and records the mic as it is, through unecho, and through the browser's own canceller.
import { EchoCancellerNode, RAW_MIC } from "../lib/index.js";

/** The person is asked to stay quiet for this long, so that there is a stretch of echo alone to measure. */
const QUIET_S = 6;
const LEAD_S = 0.5;
const TAIL_S = 1;

/** @type {Record<string, string>} */
const MIC_ADVICE = {
  NotAllowedError:
    "The microphone was refused. Allow it for this page, at the icon beside the address, and for this browser in " +
    "your system’s privacy settings. Then press the button again.",
  NotFoundError: "No microphone was found. Plug one in, and press the button again.",
  NotReadableError: "The microphone would not open. Close other programs that use it, and press the button again.",
};

/** At the device's own rate if unecho takes it, since some browsers connect a mic at no other. */
function newContext() {
  const latencyHint = "playback"; // Longer buffers drop less audio on a busy machine.
  const context = new AudioContext({ latencyHint });
  if (context.sampleRate <= 96000) return context;
  context.close();
  return new AudioContext({ latencyHint, sampleRate: 48000 });
}

async function openMic() {
  if (!navigator.mediaDevices) throw new Error("The microphone needs this page on localhost, or served over HTTPS.");
  return navigator.mediaDevices.getUserMedia({ audio: RAW_MIC }).catch((error) => {
    throw new Error(MIC_ADVICE[error.name] ?? `The microphone would not open: ${error.message}`);
  });
}

/** The same mic with the browser's canceller, or null. Its gain control stays off, since that moves the device's gain.
 * @param {MediaStream} mic */
async function openBrowsersOwn(mic) {
  const { deviceId } = mic.getAudioTracks()[0].getSettings();
  const audio = {
    deviceId: { exact: deviceId },
    echoCancellation: true,
    noiseSuppression: true,
    autoGainControl: false,
  };
  const own = await navigator.mediaDevices.getUserMedia({ audio }).catch(() => null);
  if (own?.getAudioTracks()[0].getSettings().echoCancellation) return own;
  stop(own);
  return null;
}

/** @param {MediaStream | null} stream */
function stop(stream) {
  for (const track of stream?.getTracks() ?? []) track.stop();
}

/** @param {MediaStream} mic */
function isRaw(mic) {
  const [track] = mic.getAudioTracks();
  return track.readyState === "live" && !track.muted && !track.getSettings().echoCancellation;
}

/** @param {(text: string, share?: number) => void} onStatus @param {(message: string) => void} onWarning
 * @returns {Promise<import("./results.js").Result>} */
export async function recordRoom(onStatus, onWarning) {
  const context = newContext();
  const { sampleRate } = context;
  let [mic, own] = /** @type {(MediaStream | null)[]} */ ([null, null]);
  try {
    onStatus("Waiting for the microphone…");
    mic = await openMic();
    own = await openBrowsersOwn(mic);
    if (own && !isRaw(mic)) {
      // Some browsers have one setting for all users of a device.
      [own, mic].forEach(stop);
      [own, mic] = [null, await openMic()];
    }
    if (!own) onWarning("this browser cannot run its own canceller beside the raw mic, so there is no comparison");

    const encoded = await (await fetch(new URL("./voice.ogg", import.meta.url))).arrayBuffer();
    const voice = new AudioBufferSourceNode(context, { buffer: await context.decodeAudioData(encoded) });
    await context.audioWorklet.addModule(new URL("./recorder.js", import.meta.url));
    const aec = await EchoCancellerNode.create(context, { onWarning });
    aec.clean(mic);
    voice.connect(aec.loudspeaker);

    const taps = [context.createMediaStreamSource(mic), aec.loudspeaker, aec];
    if (own) taps.push(context.createMediaStreamSource(own));
    const mono = /** @type {const} */ ({ channelCount: 1, channelCountMode: "explicit" });
    const recorder = new AudioWorkletNode(context, "recorder", { numberOfInputs: taps.length, ...mono });
    for (const [input, tap] of taps.entries()) tap.connect(recorder, 0, input);
    recorder.connect(context.destination); // It is silent, but some browsers run only what leads there.

    const samples = Math.round((LEAD_S + (voice.buffer?.duration ?? 0) + TAIL_S) * sampleRate);
    const tracks = taps.map(() => new Float32Array(samples + aec.latencySamples));
    voice.start(context.currentTime + LEAD_S);
    await new Promise((resolve, reject) => {
      let position = 0;
      const stalled = "The sound did not start. Check that a loudspeaker is connected, and press the button again.";
      setTimeout(() => position || reject(new Error(stalled)), 5000);
      recorder.port.onmessage = ({ data }) => {
        for (const [n, track] of tracks.entries()) track.set(data[n].subarray(0, track.length - position), position);
        position = Math.min(position + data[0].length, tracks[0].length);
        if (position === tracks[0].length) resolve(null);
        else onStatus(position < QUIET_S * sampleRate ? "Stay quiet…" : "Now talk over the voice!", position / samples);
      };
    });

    /** @param {number} input @param {number} lag */
    const sound = (input, lag = 0) => ({
      samples: tracks[input].subarray(lag, lag + samples),
      channels: 1,
      sampleRate,
    });
    const browsersOwn = own ? sound(3) : undefined;
    const { delayMs } = aec.stats;
    return { mic: sound(0), ref: sound(1), clean: sound(2, aec.latencySamples), browsersOwn, delayMs, quietS: QUIET_S };
  } finally {
    [own, mic].forEach(stop);
    await context.close();
  }
}

// Opening the mic twice: as it is, and through the browser's own canceller.
import { RAW_MIC } from "../lib/index.js";

/** @type {Record<string, string>} */
const ADVICE = {
  NotAllowedError:
    "The microphone was refused. Allow it for this page, at the icon beside the address, and for this browser in " +
    "your system’s privacy settings. Then press the button again.",
  NotFoundError: "No microphone was found. Plug one in and press the button again, or press “Hear an example”.",
  NotReadableError: "The microphone would not open. Close other programs that use it, and press the button again.",
};

/** @param {MediaStream | null} stream */
function stop(stream) {
  for (const track of stream?.getTracks() ?? []) track.stop();
}

/** A prompt cannot be withdrawn, so a mic that is granted too late is closed at once.
 * @param {MediaTrackConstraints} audio @param {AbortSignal} signal */
async function open(audio, signal) {
  signal.throwIfAborted();
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(ADVICE[error.name] ?? `The microphone would not open: ${error.message}`);
  });
  if (signal.aborted) stop(stream);
  signal.throwIfAborted();
  signal.addEventListener("abort", () => stop(stream));
  return stream;
}

/** @param {MediaStream} mic */
export function isLive(mic) {
  const [track] = mic.getAudioTracks();
  return track.readyState === "live" && !track.muted;
}

/** @param {MediaStream | null} mic */
const isCancelled = (mic) => mic?.getAudioTracks()[0].getSettings().echoCancellation;

/** Both stay open until `signal` aborts. `own` is null where the browser cannot give both. @param {AbortSignal} signal */
export async function openMics(signal) {
  if (!navigator.mediaDevices)
    throw new Error("The browser gives the microphone only to a page with an https address.");
  const mic = await open(RAW_MIC, signal);
  const deviceId = { exact: mic.getAudioTracks()[0].getSettings().deviceId };
  // Its gain control stays off, since that moves the device's gain.
  const processing = { echoCancellation: true, noiseSuppression: true, autoGainControl: false };
  const own = await open({ deviceId, ...processing }, signal).catch(() => null);
  if (isCancelled(own) && isLive(mic) && !isCancelled(mic)) return { mic, own };
  // Some browsers have one setting for all users of a device.
  [own, mic].forEach(stop);
  return { mic: await open(RAW_MIC, signal), own: null };
}

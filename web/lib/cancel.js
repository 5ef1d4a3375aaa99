// A whole recording, through the engine as a stream.
/** @import * as declared from "./unecho.js" */
import { lateReferenceAdvice, warnOnConsole } from "./advice.js";
import { checkAudio, checkedSettings, UnechoError } from "./checks.js";
import { arrayClassOf, Engine, FOLLOW_ECHO } from "./engine.js";

const REHEARSAL_S = 2;
const LONGEST_REHEARSAL_S = 10;
const NO_ECHO =
  "no echo of the reference was found in the mic. If there is one, the two may be swapped, or over 1 s apart: " +
  "the command `unecho cancel` finds any offset";

/** One second, made up with silence. @param {declared.Audio} audio @param {number} second @param {number} length */
function secondOf(audio, second, length) {
  const block = new (arrayClassOf(audio))(length);
  block.set(audio.subarray(second * length, (second + 1) * length));
  return block;
}

/** @param {string} name @param {declared.Audio} audio @param {number} channels */
function checkRecording(name, audio, channels) {
  checkAudio(name, audio, channels);
  const at = audio.findIndex((x) => !Number.isFinite(x));
  if (at >= 0) throw new UnechoError(`${name} holds NaN or infinity, first at sample ${Math.floor(at / channels)}`);
}

/** @type {typeof declared.cancel} */
export async function cancel(mic, ref, sampleRate, given = {}) {
  const settings = checkedSettings(sampleRate, given, ["onProgress", "onWarning"]);
  const { micChannels, refChannels, refSampleRate, holdMs } = settings;
  if (holdMs === "auto")
    throw new UnechoError('holdMs "auto" is for streams, since it pauses the output; give a number');
  checkRecording("mic", mic, micChannels);
  checkRecording("ref", ref, refChannels);
  const engine = await Engine.create(settings, FOLLOW_ECHO);
  const perSecond = sampleRate * micChannels;
  /** @param {number} second */
  const clean = (second) =>
    engine.process(secondOf(mic, second, perSecond), secondOf(ref, second, refSampleRate * refChannels));

  // Learn the delay and the room from the first echo, so that it is cancelled from its first sample.
  let rehearsedS = 0;
  for (let echoS = 0; echoS < REHEARSAL_S && rehearsedS < Math.min(LONGEST_REHEARSAL_S, mic.length / perSecond); ) {
    clean(rehearsedS++);
    if (engine.stats.echoDetected) echoS++;
  }
  if (engine.stats.echoDetected) engine.rewind(rehearsedS * sampleRate);
  else engine.reset();

  const lag = engine.latencySamples * micChannels;
  const seconds = Math.ceil((lag + mic.length) / perSecond);
  const output = new (arrayClassOf(mic))(mic.length);
  /** @type {string | null} */
  let late = null;
  for (let second = 0; second < seconds; second++) {
    const start = second * perSecond - lag;
    output.set(
      clean(second).subarray(Math.max(0, -start), mic.length - start),
      Math.min(Math.max(0, start), mic.length),
    );
    late = lateReferenceAdvice(engine.stats, holdMs) ?? late;
    await given.onProgress?.((second + 1) / seconds, engine.stats);
  }
  const warn = given.onWarning ?? warnOnConsole;
  if (mic.length && engine.stats.delayMs === null) warn(late ? `${late}, unless the two are swapped` : NO_ECHO);
  return /** @type {declared.Like<typeof mic>} */ (output);
}

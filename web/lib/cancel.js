// A whole recording: its reference is put in place, and then it goes through the engine as a stream.
/** @import * as declared from "./unecho.js" */
import { GAPS, KEPT, warnOnConsole } from "./advice.js";
import { checkedSettings, UnechoError } from "./checks.js";
import { arrayClassOf, Engine, FOLLOW_ECHO } from "./engine.js";
import { holdsMic, verdictOn } from "./evidence.js";
import { findPath } from "./offset.js";
import { Recording } from "./recording.js";

const SEARCH_SHARE = 0.6; // Of the progress, if the search goes to its end.
const PLACED_DELAY_S = 0.12; // It leaves room for two clocks to drift, and keeps a returned voice out of reach.
const REHEARSAL_S = 2;
const LONGEST_REHEARSAL_S = 10;
const LOST_S = 5;
const GONE_DB = 20; // Where this much went, no echo is left to warn of.

/** How much later to play the reference, or why the mic must stay as it is.
 * @param {Engine} engine @param {Recording} mic @param {Recording} ref @param {declared.CancelSettings} given
 * @param {(share: number, stats: declared.Stats) => unknown} onProgress
 * @returns {Promise<{ shiftS: number, kept?: keyof typeof KEPT }>} */
async function place(engine, mic, ref, { assumeEcho, holdMs }, onProgress) {
  if (mic.isSilent || ref.isSilent) return { shiftS: 0, kept: mic.isSilent ? "silentMic" : "silentRef" };
  const path = await findPath(mic, ref, onProgress);
  if (!path) return { shiftS: 0, kept: assumeEcho ? undefined : "noEcho" };
  const shiftS = path.offsetS >= 0 && path.offsetS < 0.9 ? 0 : path.offsetS - PLACED_DELAY_S;
  if (assumeEcho) return { shiftS };
  const verdict = holdsMic(engine, mic, ref, path, shiftS) ? "monitor" : verdictOn(path, (holdMs ?? 0) / 1000);
  return { shiftS, kept: verdict === "echo" ? undefined : verdict };
}

/** Learns the delay and the room from the first echo, so that it is cancelled from its first sample.
 * @param {Engine} engine @param {(second: number) => unknown} clean @param {number} fromS @param {number} endS */
function rehearse(engine, clean, fromS, endS) {
  let second = fromS;
  for (let echoS = 0; echoS < REHEARSAL_S && second < Math.min(fromS + LONGEST_REHEARSAL_S, endS); ) {
    clean(second++);
    if (engine.stats.echoDetected) echoS++;
  }
  if (engine.stats.echoDetected) engine.rewind(second * engine.settings.sampleRate);
  else engine.reset();
}

/** @type {typeof declared.cancel} */
export async function cancel(micAudio, refAudio, sampleRate, given = {}) {
  const settings = checkedSettings(sampleRate, given, ["assumeEcho", "onProgress", "onWarning"]);
  if (settings.holdMs === "auto")
    throw new UnechoError('holdMs "auto" is for streams: cancel finds a late reference by itself');
  const mic = new Recording("mic", micAudio, sampleRate, settings.micChannels);
  const ref = new Recording("ref", refAudio, settings.refSampleRate, settings.refChannels);
  const engine = await Engine.create({ ...settings, holdMs: 0 }, FOLLOW_ECHO);

  let searched = 0;
  const { shiftS, kept } = await place(engine, mic, ref, given, (share, stats) => {
    searched = SEARCH_SHARE * share;
    return given.onProgress?.(searched, stats);
  });
  /** With no reference the mic passes, but for what `background` does. @param {number} second */
  const clean = (second) => engine.process(mic.second(second), ref.second(kept ? -1 : second - shiftS));
  if (!kept) rehearse(engine, clean, Math.max(0, Math.floor(shiftS)), mic.seconds);

  const perSecond = sampleRate * engine.outputChannels;
  const lag = engine.latencySamples * engine.outputChannels;
  const output = new (arrayClassOf(micAudio))((micAudio.length / mic.channels) * engine.outputChannels);
  const seconds = Math.ceil((lag + output.length) / perSecond);
  let lostS = 0;
  for (let second = 0; second < seconds; second++) {
    const start = second * perSecond - lag;
    output.set(clean(second).subarray(Math.max(0, -start), output.length - start), Math.max(0, start));
    const { stats } = engine;
    if (stats.echoDetected && lostS < LOST_S) lostS = 0;
    else if (stats.refActive && stats.attenuationDb < GONE_DB && ref.soundsIn(second - shiftS)) lostS++;
    const delayMs = stats.delayMs === null ? null : stats.delayMs + 1000 * shiftS;
    await given.onProgress?.(1 - (1 - searched) * (1 - (second + 1) / seconds), Object.freeze({ ...stats, delayMs }));
  }
  const warning = kept ? KEPT[kept] : lostS >= LOST_S && GAPS;
  if (warning && output.length) (given.onWarning ?? warnOnConsole)(warning);
  return /** @type {declared.Like<typeof micAudio>} */ (output);
}

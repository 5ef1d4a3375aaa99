// What to tell the user when echo will remain.
/** @import { Stats } from "./unecho.js" */

export const CLIPPING = "the mic clips, which leaves echo; turn the loudspeaker or the mic's gain down";
export const SILENT_REFERENCE =
  "the mic has sound, but nothing has come through `loudspeaker` for a long time. If the page is playing something, " +
  "its echo stays: connect it to `loudspeaker`, or give a call's remote stream to play(stream)";

const IF_ECHO = "If it is an echo, set assumeEcho: true";
/** Why `cancel` left the mic as it was. */
export const KEPT = {
  silentMic: "the mic is silent",
  silentRef: "the reference is silent, so there is no echo to remove. It must hold what the loudspeaker played",
  noEcho:
    "no echo of the reference was found in the mic. If there is one, the two may be over a minute apart: " +
    "the command `unecho cancel` finds any offset",
  copy: `the mic holds only a copy of the reference, as when one recording is given twice, so it was kept. ${IF_ECHO}`,
  swapped:
    "the reference holds an echo of the mic, so the mic was kept. The two may be swapped: the mic comes first in " +
    `cancel(mic, ref, …). ${IF_ECHO}`,
  unsure:
    "a sound is in both, but nothing shows that a loudspeaker played it, so it was kept. The two may be swapped, or " +
    `the reference may hold the person's own voice. ${IF_ECHO}`,
  monitor:
    "the reference also holds the mic's own sound, which would go with the echo, so both were kept. " +
    "The command `unecho cancel` can part them",
};
export const GAPS =
  "the echo was not found in a part of the recording. If it stays there, one of the two may have gaps, which the " +
  "command `unecho cancel` follows";

/** @param {string} message */
export const warnOnConsole = (message) => console.warn(`unecho: ${message}`);

/** Null if the reference is in time. @param {Stats} stats @param {number | "auto"} holdMs */
export function lateReferenceAdvice({ refLateMs }, holdMs) {
  if (refLateMs === null || holdMs === "auto") return null;
  const neededMs = 10 * Math.ceil((holdMs + refLateMs) / 10) + 20; // with a margin for jitter
  const cure = neededMs > 1000 ? "no holdMs is long enough" : `set holdMs to ${neededMs}`;
  return `the reference comes ${Math.round(refLateMs)} ms after its echo, which therefore stays; ${cure}`;
}

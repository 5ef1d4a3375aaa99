// What to tell the user when echo will remain.
/** @import { Stats } from "./unecho.js" */

export const CLIPPING = "the mic clips, which leaves echo; turn the loudspeaker or the mic's gain down";

/** @param {string} message */
export const warnOnConsole = (message) => console.warn(`unecho: ${message}`);

/** Null if the reference is in time. @param {Stats} stats @param {number | "auto"} holdMs */
export function lateReferenceAdvice({ refLateMs }, holdMs) {
  if (refLateMs === null || holdMs === "auto") return null;
  const neededMs = 10 * Math.ceil((holdMs + refLateMs) / 10) + 20; // with a margin for jitter
  const cure = neededMs > 1000 ? "no holdMs is long enough" : `set holdMs to ${neededMs}`;
  return `the reference comes ${Math.round(refLateMs)} ms after its echo, which therefore stays; ${cure}`;
}

// The results so far, and the one that is shown. None is dropped, since a take cannot be made again.
/** @import { Version } from "./sound.js" */
import { element, find } from "./dom.js";
import { offer } from "./player.js";

/**
 * @typedef {object} Result
 * @property {string} title
 * @property {Version} before
 * @property {Version} after
 * @property {Version} [browsersOwn]
 * @property {Blob} ref
 * @property {number} sampleRate
 * @property {number | null} delayMs
 * @property {number} [talkFrom] The share of the time after which the person was asked to talk.
 * @property {string} [note]
 * @property {string} [advice]
 */

const MOST_DB = 60; // Beyond this the echo is far under any room's noise, and the figure means nothing.

/** @type {Result[]} */
const results = [];
/** @type {string[]} */
const urls = [];

/** @param {Blob} wav */
const urlOf = (wav) => urls[urls.push(URL.createObjectURL(wav)) - 1];

/** @param {number | undefined} db */
function figureInWords(db) {
  if (db === undefined) return "";
  return `echo ${db > MOST_DB ? `over ${MOST_DB}` : Math.abs(Math.round(db))} dB ${db < -0.5 ? "louder" : "quieter"}`;
}

/** @param {number | null} delayMs */
function delayInWords(delayMs) {
  if (delayMs === null) return "";
  if (delayMs > -0.5 && delayMs < 1000) return `The echo comes with a delay of ${Math.round(delayMs)}\u00a0ms.`;
  const apartS = Number((Math.abs(delayMs) / 1000).toPrecision(3));
  return `The ${delayMs < 0 ? "reference" : "mic"}’s recording started about ${apartS}\u00a0s before the other.`;
}

/** @param {Result} result */
function show({ before, after, browsersOwn, ref, sampleRate, delayMs, talkFrom = 1, note = "" }) {
  for (const url of urls.splice(0)) URL.revokeObjectURL(url);
  const shading = talkFrom < 1 ? "The shaded part is where you were asked to talk." : "";
  find("#summary").textContent = [note, delayInWords(delayMs), shading].join(" ");
  const versions = { "Before: the mic": before, "After unecho": after, "After the browser’s canceller": browsersOwn };
  offer(
    Object.entries(versions).flatMap(([title, version]) =>
      version ? { title, note: figureInWords(version.quieterDb), url: urlOf(version.wav), peaks: version.peaks } : [],
    ),
    talkFrom,
  );
  const files = { "clean.wav": after.wav, "mic.wav": before.wav, "ref.wav": ref };
  const links = Object.entries(files).map(([name, wav]) =>
    element("a", { href: urlOf(wav), download: name, textContent: name }),
  );
  find("#downloads").replaceChildren(`Save (${sampleRate / 1000}\u00a0kHz): `, ...links);
}

/** @param {Result} result */
export function addResult(result) {
  results.push(result);
  find("#history").append(element("option", { text: `${results.length}. ${result.title}`, selected: true }));
  find("#results").hidden = false;
  show(result);
  find("#results-title").focus({ preventScroll: true });
}

find("#history").onchange = () => {
  const result = results[find("#history").selectedIndex];
  find("#problem").textContent = result.advice ?? "";
  show(result);
};

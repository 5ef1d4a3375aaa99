// Before and after: a waveform and a player for each, and the files to save.
/** @import { Sound } from "./files.js" */
import { wavFile } from "./files.js";

/**
 * @typedef {object} Result
 * @property {Sound} mic
 * @property {Sound} ref
 * @property {Sound} clean
 * @property {Sound} [browsersOwn]
 * @property {number | null} delayMs
 * @property {number} [quietS] How long the person was asked to stay quiet.
 * @property {string[]} [names] Of the mic's file and the reference's.
 */

const MOST_DB = 60; // Beyond this the echo is far under any room's noise, and the figure means nothing.

/** @param {string} selector @param {ParentNode} within @returns {any} */
export const find = (selector, within = document) => within.querySelector(selector);

/** @param {Float32Array} samples */
export const peakOf = (samples) => samples.reduce((peak, x) => Math.max(peak, Math.abs(x)), 0);

/** @param {Sound} mic @param {Sound} output @param {number} quietS */
export function quieterDb(mic, output, quietS) {
  /** @param {Sound} sound */
  const energy = ({ samples, sampleRate }) =>
    samples.subarray(0, quietS * sampleRate).reduce((e, x) => e + x * x, 1e-12);
  return Math.round(10 * Math.log10(energy(mic) / energy(output)));
}

/** @param {number} db */
function inWords(db) {
  return `${db > MOST_DB ? `over ${MOST_DB}` : Math.abs(db)} dB ${db < 0 ? "louder" : "quieter"} while you were quiet`;
}

/** @param {HTMLCanvasElement} canvas @param {Sound} sound @param {number} fullScale @param {number} [quietS] */
function drawWaveform(canvas, { samples, sampleRate }, fullScale, quietS) {
  const { width, height } = canvas;
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const perColumn = samples.length / width;
  pen.fillStyle = "#f59e0b30";
  if (quietS) pen.fillRect((quietS * sampleRate) / perColumn, 0, width, height);
  pen.fillStyle = getComputedStyle(canvas).color;
  for (let x = 0; x < width; x++) {
    const peak = peakOf(samples.subarray(x * perColumn, (x + 1) * perColumn + 1));
    const bar = Math.max(2, (height * peak) / fullScale);
    pen.fillRect(x, (height - bar) / 2, 1, bar);
  }
}

export function clearResults() {
  find("#results").hidden = true;
  for (const audio of document.querySelectorAll("audio")) URL.revokeObjectURL(audio.src);
  for (const link of find("#downloads").querySelectorAll("a")) {
    URL.revokeObjectURL(link.href);
    link.remove();
  }
  find("#takes").replaceChildren();
}

/** @param {Result} result */
export function showResults({ mic, ref, clean, browsersOwn, delayMs, quietS, names }) {
  find("#results").hidden = false;
  find("#summary").textContent = [
    names ? `The mic is “${names[0]}”, and the reference is “${names[1]}”.` : "",
    delayMs === null ? "No echo was found." : `The echo comes with a delay of ${Math.round(delayMs)}\u00a0ms.`,
    quietS ? "The shaded part is where you were asked to talk." : "",
  ].join(" ");

  const fullScale = Math.max(peakOf(mic.samples), 0.01);
  const takes = { "Before: the mic": mic, "After unecho": clean, "After the browser’s own canceller": browsersOwn };
  for (const [title, sound] of Object.entries(takes)) {
    if (!sound) continue;
    const take = find("#take").content.firstElementChild.cloneNode(true);
    find("#takes").append(take);
    find("b", take).textContent = title;
    if (quietS && delayMs !== null && sound !== mic)
      find("span", take).textContent = inWords(quieterDb(mic, sound, quietS));
    Object.assign(find("audio", take), { src: URL.createObjectURL(wavFile(sound)), ariaLabel: title });
    find("canvas", take).ariaLabel = `Waveform. ${title}`;
    drawWaveform(find("canvas", take), sound, fullScale, quietS);
  }

  for (const [name, sound] of Object.entries({ "mic.wav": mic, "ref.wav": ref, "clean.wav": clean })) {
    const link = { href: URL.createObjectURL(wavFile(sound)), download: name, textContent: name };
    find("#downloads").append(Object.assign(document.createElement("a"), link));
  }
  find("#results-title").focus();
}

// The page's controls and messages.
import { find } from "./dom.js";
import { ownFile } from "./downloads.js";
import { cleanFiles } from "./files.js";
import { pause, playInTurn } from "./player.js";
import { addResult } from "./results.js";
import { recordRoom } from "./room.js";

/**
 * @typedef {object} Job
 * @property {AbortSignal} signal It aborts when the job is over, for whatever reason.
 * @property {typeof showStatus} showStatus
 * @property {typeof offerEnd} offerEnd
 */

const EXAMPLE_NOTE =
  "In a simulated room, a travel desk talks from the loudspeaker, and a caller interrupts. You hear the mic, and " +
  "then what unecho leaves.";

/** @type {HTMLInputElement[]} */
const pickers = [find("#mic-file"), find("#ref-file")];
/** The files that were last cleaned. @type {(File | undefined)[]} */
let cleaned = [];
/** @type {AbortController | null} */
let running = null;

/** @param {string} text @param {number} [share] */
function showStatus(text, share) {
  if (find("#status").textContent !== text) find("#status").textContent = text; // A screen reader says each change.
  Object.assign(find("#progress"), { hidden: share === undefined, value: share ?? 0 });
}

/** @param {string} label @param {() => void} onclick */
function offerEnd(label, onclick) {
  if (find("#stop").textContent !== label) find("#stop").textContent = label;
  Object.assign(find("#stop"), { hidden: false, onclick });
}

/** In place of a job that still runs. Returns whether it gave a result.
 * @param {(job: Job) => Promise<import("./results.js").Result>} work */
async function run(work) {
  const pressed = /** @type {HTMLElement} */ (document.activeElement);
  running?.abort();
  const controller = new AbortController();
  const { signal } = controller;
  running = controller;
  pause();
  find("#problem").textContent = "";
  offerEnd("Cancel", () => controller.abort());
  /** @type {<T extends any[]>(show: (...given: T) => void) => (...given: T) => void} */
  const whileRunning =
    (show) =>
    (...given) =>
      signal.aborted || show(...given);
  const working = (async () =>
    work({ signal, showStatus: whileRunning(showStatus), offerEnd: whileRunning(offerEnd) }))();
  find("#stop").focus({ preventScroll: true });
  find("#activity").scrollIntoView({ block: "nearest" });

  const cancelled = new Promise((resolve) => signal.addEventListener("abort", () => resolve(null)));
  const outcome = await Promise.race([cancelled, working]).catch((error) => ({ advice: error.message || error.name }));
  controller.abort();
  if (running !== controller) return false;
  running = null;
  showStatus("");
  find("#stop").hidden = true;
  find("#problem").textContent = outcome?.advice ?? "";
  if (outcome?.after) addResult(outcome);
  else pressed.focus({ preventScroll: true });
  if (outcome)
    find(outcome.advice ? "#problem" : "#results").scrollIntoView({ block: outcome.after ? "start" : "nearest" });
  return Boolean(outcome?.after);
}

/** @param {Job} job */
async function cleanExample(job) {
  job.showStatus("Loading…");
  const files = await Promise.all([ownFile("example.mp3"), ownFile("voice.mp3")]);
  return { ...(await cleanFiles(files, "The example", job)), note: EXAMPLE_NOTE };
}

const chosenFiles = () => pickers.map((picker) => picker.files?.[0]);

/** @param {string} text */
function ask(text) {
  if (running) return;
  find("#problem").textContent = "";
  showStatus(text);
  find("#activity").scrollIntoView({ block: "nearest" });
}

function cleanChosen() {
  const [mic, ref] = chosenFiles();
  if (!mic || !ref) return ask(`Now add the ${mic ? "reference" : "mic"}’s file.`);
  cleaned = [mic, ref];
  run((job) => cleanFiles([mic, ref], `Mic “${mic.name}”, reference “${ref.name}”`, job));
}

/** A file that has been cleaned may not belong with a new one. */
function cleanIfBothAreNew() {
  const [mic, ref] = chosenFiles();
  if (!mic || !ref || !(cleaned.includes(mic) || cleaned.includes(ref))) return cleanChosen();
  ask(`Now replace the ${cleaned.includes(mic) ? "mic" : "reference"}’s file too, or press “Clean”.`);
}

/** @param {(File | undefined)[]} files The mic's and the reference's. */
function choose(files) {
  for (const [n, file] of files.entries()) {
    const transfer = new DataTransfer();
    if (file) transfer.items.add(file);
    pickers[n].files = transfer.files;
  }
}

/** Above 0 if its name suggests a reference, and below if a mic. @param {File} file */
const refLikeness = ({ name }) =>
  Number(/ref|lpb|loop|far|play|speaker|system/i.test(name)) - 2 * Number(/mic/i.test(name));

/** @param {DragEvent} event */
function drop(event) {
  const files = [...(event.dataTransfer?.files ?? [])];
  if (files.length === 1 && event.target instanceof HTMLInputElement) return; // The picker takes it.
  event.preventDefault();
  if (!files.length) return;
  if (files.length > 2) return ask("Drop two files: the mic’s and the reference’s.");
  const [mic, ref] = chosenFiles();
  const isRef = refLikeness(files[0]) ? refLikeness(files[0]) > 0 : mic && !cleaned.includes(mic);
  if (files.length === 2) choose(files.sort((a, b) => refLikeness(a) - refLikeness(b)));
  else choose(isRef ? [mic, files[0]] : [files[0], ref]);
  cleanIfBothAreNew();
}

find("#example").onclick = async () => (await run(cleanExample)) && playInTurn();
find("#start").onclick = () => run(recordRoom);
find("#clean").onclick = cleanChosen;
find("#swap").onclick = () => {
  choose(chosenFiles().reverse());
  cleanChosen();
};
for (const picker of pickers) picker.onchange = cleanIfBothAreNew;
document.ondragover = (event) => event.preventDefault();
document.ondrop = drop;
find("#controls").disabled = false;
showStatus("");

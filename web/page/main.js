// The page's controls and messages.
import { cleanFiles } from "./files.js";
import { clearResults, find, peakOf, quieterDb, showResults } from "./results.js";
import { recordRoom } from "./room.js";

const SILENT_MIC = "The microphone gave only silence. Unmute it, or choose another in the browser, and try again.";
const NO_ECHO =
  "The microphone heard no echo, so there was nothing to remove. Take headphones off, turn the loudspeaker up, and " +
  "turn off the system’s own voice isolation or audio enhancements. Then try again.";
const POOR_DB = 15;
const POOR =
  "Much sound is left where you were asked to be quiet. If you were, the machine may be dropping audio, or the " +
  "loudspeaker distorting. Close busy programs, turn the volume down a little, and try again.";

/** @type {HTMLInputElement[]} */
const pickers = [find("#mic-file"), find("#ref-file")];

/** @param {string} text @param {number} [share] */
function showStatus(text, share) {
  if (find("#status").textContent !== text) find("#status").textContent = text; // A screen reader says each change.
  Object.assign(find("#progress"), { hidden: share === undefined, value: share ?? 0 });
}

/** @param {string} message */
function showProblem(message) {
  const textContent = message[0].toUpperCase() + message.slice(1) + (message.endsWith(".") ? "" : ".");
  find("#problems").append(Object.assign(document.createElement("p"), { textContent }));
}

/** @param {() => Promise<import("./results.js").Result>} work */
async function run(work) {
  const pressed = /** @type {HTMLElement} */ (document.activeElement);
  find("#controls").disabled = true;
  find("#problems").replaceChildren();
  clearResults();
  try {
    const working = work();
    find("#activity").scrollIntoView({ block: "center" });
    showResults(await working);
  } catch (error) {
    showProblem(error instanceof Error ? error.message || error.name : String(error));
  }
  showStatus("");
  find("#controls").disabled = false;
  if (find("#results").hidden) pressed.focus({ preventScroll: true });
  if (find("#problems").hasChildNodes()) find("#problems").scrollIntoView({ block: "nearest" });
}

async function tryRoom() {
  const result = await recordRoom(showStatus, showProblem);
  if (result.delayMs === null) showProblem(peakOf(result.mic.samples) ? NO_ECHO : SILENT_MIC);
  else if (quieterDb(result.mic, result.clean, result.quietS ?? 0) < POOR_DB) showProblem(POOR);
  return result;
}

const chosenFiles = () => pickers.map((picker) => picker.files?.[0]);

/** @param {(File | undefined)[]} files The mic's and the reference's. */
function choose(files) {
  for (const [n, file] of files.entries()) {
    const transfer = new DataTransfer();
    if (file) transfer.items.add(file);
    pickers[n].files = transfer.files;
  }
  const [mic, ref] = files;
  if (mic && ref) run(() => cleanFiles(mic, ref, showStatus, showProblem));
  else showStatus(`Now add the ${mic ? "reference" : "mic"}’s file.`);
}

/** Above 0 if its name suggests a reference, and below if a mic. @param {File} file */
const refLikeness = ({ name }) =>
  Number(/ref|lpb|loop|far|play|speaker|system/i.test(name)) - 2 * Number(/mic/i.test(name));

/** @param {DragEvent} event */
function drop(event) {
  const files = [...(event.dataTransfer?.files ?? [])];
  if (files.length === 1 && event.target instanceof HTMLInputElement) return; // The picker takes it.
  event.preventDefault();
  if (find("#controls").disabled || !files.length) return;
  const [mic, ref] = chosenFiles();
  if (files.length > 2) return showStatus("Drop two files: the mic’s and the reference’s.");
  if (files.length === 2) return choose(files.sort((a, b) => refLikeness(a) - refLikeness(b)));
  const isRef = refLikeness(files[0]) ? refLikeness(files[0]) > 0 : mic && !ref;
  choose(isRef ? [mic, files[0]] : [files[0], ref]);
}

find("#start").onclick = () => run(tryRoom);
find("#swap").onclick = () => choose(chosenFiles().reverse());
for (const picker of pickers) picker.onchange = () => choose(chosenFiles());
document.ondragover = (event) => event.preventDefault();
document.ondrop = drop;
find("#controls").disabled = false;
showStatus("");

// One player for all versions of a result. Choosing another keeps the position, and keeps playing.
/** @import { Version } from "./sound.js" */
import { find } from "./dom.js";

/** @type {HTMLAudioElement} */
const player = find("#player");
/** Where to go on, while another version loads. @type {{ time: number, isPlaying: boolean } | null} */
let resuming = null;

const play = () => player.play().catch(() => {}); // If the browser wants a press for it, the player's button is there.

/** @param {string} url */
function switchTo(url) {
  resuming ??= { time: player.ended ? 0 : player.currentTime, isPlaying: !player.paused };
  player.src = url;
}

player.onloadedmetadata = () => {
  player.currentTime = resuming?.time ?? 0;
  if (resuming?.isPlaying) play();
  resuming = null;
};

/** @param {HTMLCanvasElement} canvas @param {number[]} peaks @param {number} fullScale @param {number} talkFrom */
function drawWaveform(canvas, peaks, fullScale, talkFrom) {
  const { width, height } = Object.assign(canvas, { width: peaks.length });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.fillStyle = "#f59e0b30";
  pen.fillRect(talkFrom * width, 0, width, height);
  pen.fillStyle = getComputedStyle(canvas).color;
  for (const [x, peak] of peaks.entries()) {
    const bar = Math.max(2, (height * peak) / fullScale);
    pen.fillRect(x, (height - bar) / 2, 1, bar);
  }
}

/** @param {{ title: string, note: string, url: string, peaks: Version["peaks"] }[]} versions The mic comes first.
 * @param {number} talkFrom The share of the time after which the person was asked to talk. */
export function offer(versions, talkFrom) {
  const fullScale = Math.max(...versions[0].peaks, 0.01);
  find("#versions").replaceChildren();
  for (const { title, note, url, peaks } of versions) {
    const row = find("#versions").appendChild(find("#version").content.firstElementChild.cloneNode(true));
    find("b", row).textContent = title;
    find("span", row).textContent = note;
    find("input", row).onchange = () => switchTo(url);
    drawWaveform(find("canvas", row), peaks, fullScale, talkFrom);
  }
  pause();
  resuming = { time: 0, isPlaying: false };
  find("#versions input").click();
}

/** Plays the mic, and then the clean version, unless the listener has chosen by then. */
export function playInTurn() {
  const [before, after] = find("#versions").querySelectorAll("input");
  resuming = { time: 0, isPlaying: true };
  player.onended = () => {
    player.onended = null;
    if (!before.checked) return;
    resuming = { time: 0, isPlaying: true };
    after.click();
  };
}

export function pause() {
  player.pause();
  player.onended = null;
  if (resuming) resuming.isPlaying = false;
}

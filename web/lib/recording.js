// A whole recording, read from any position. Before its start and after its end it is silent.
/** @import { Audio } from "./unecho.js" */
import { checkAudio, UnechoError } from "./checks.js";
import { arrayClassOf } from "./engine.js";

const SILENT = 1e-4; // Three steps of 16-bit audio, so dither counts as silence.

export class Recording {
  #scale;

  /** @param {string} name @param {Audio} audio @param {number} rate @param {number} channels */
  constructor(name, audio, rate, channels) {
    checkAudio(name, audio, channels);
    let peak = 0;
    for (let at = 0; at < audio.length; at++) {
      if (!Number.isFinite(audio[at]))
        throw new UnechoError(`${name} holds NaN or infinity, first at sample ${Math.floor(at / channels)}`);
      peak = Math.max(peak, Math.abs(audio[at]));
    }
    this.#scale = arrayClassOf(audio) === Int16Array ? 1 / 32768 : 1;
    this.audio = audio;
    this.rate = rate;
    this.channels = channels;
    this.seconds = audio.length / channels / rate;
    this.isSilent = peak * this.#scale < SILENT;
  }

  /** @param {number} startS */
  soundsIn(startS) {
    return this.second(startS).some((x) => Math.abs(x) * this.#scale >= SILENT);
  }

  /** One second, as it is. @param {number} startS */
  second(startS) {
    const block = new (arrayClassOf(this.audio))(this.rate * this.channels);
    const start = Math.round(startS * this.rate) * this.channels;
    if (-start < block.length)
      block.set(this.audio.subarray(Math.max(0, start), start + block.length), Math.max(0, -start));
    return block;
  }

  /** In mono at another rate, each sample the mean over its time. That aliases, so it is only for comparing.
   * @param {number} startS @param {number} seconds @param {number} rate */
  sketch(startS, seconds, rate) {
    const { audio, channels } = this;
    const sketch = new Float32Array(Math.round(seconds * rate));
    const step = this.rate / rate;
    const first = Math.round(startS * this.rate);
    for (let n = 0; n < sketch.length; n++) {
      const from = first + n * step;
      const to = Math.min(from + step, audio.length / channels);
      let sum = 0;
      for (let at = Math.max(0, Math.floor(from)); at < to; at++)
        for (let c = 0; c < channels; c++)
          sum += audio[at * channels + c] * (Math.min(at + 1, to) - Math.max(at, from));
      sketch[n] = (sum * this.#scale) / (step * channels);
    }
    return sketch;
  }
}

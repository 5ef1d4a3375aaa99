// The streaming canceller. unecho.d.ts describes its members.
/** @import * as declared from "./unecho.js" */
import { checkedSettings, UnechoError } from "./checks.js";
import { Engine, FOLLOW_PLAYER } from "./engine.js";

/** @implements {declared.EchoCanceller} */
export class EchoCanceller {
  /** @type {Engine | null} */
  #engine;

  /** @type {typeof declared.EchoCanceller.create} */
  static async create(sampleRate, settings = {}) {
    return new EchoCanceller(await Engine.create(checkedSettings(sampleRate, settings), FOLLOW_PLAYER));
  }

  /** @param {Engine} engine */
  constructor(engine) {
    if (!(engine instanceof Engine)) throw new UnechoError("use `await EchoCanceller.create(sampleRate)`, not `new`");
    this.#engine = engine;
  }

  get #open() {
    if (!this.#engine) throw new UnechoError("this canceller is closed");
    return this.#engine;
  }

  get latencySamples() {
    return this.#open.latencySamples;
  }

  get stats() {
    return this.#open.stats;
  }

  get strength() {
    return this.#open.settings.strength;
  }

  set strength(strength) {
    this.#open.setStrength(strength);
  }

  /** @type {declared.EchoCanceller["process"]} */
  process(micChunk, refChunk) {
    return this.#open.process(micChunk, refChunk);
  }

  /** @param {declared.Audio} refChunk */
  playback(refChunk) {
    this.#open.playback(refChunk);
  }

  /** @type {declared.EchoCanceller["capture"]} */
  capture(micChunk) {
    return this.#open.capture(micChunk);
  }

  discardPlayback() {
    this.#open.discard();
  }

  reset() {
    this.#open.reset();
  }

  close() {
    this.#engine = null;
  }
}

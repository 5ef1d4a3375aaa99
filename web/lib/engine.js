// unecho.wasm: loading it, and passing audio in and out. src/wasm/binding.c is the other side.
/** @import { Audio, Like, Stats } from "./unecho.js" */
/** @import { CheckedSettings } from "./checks.js" */
import { BACKGROUNDS, checkAudio, checkStrength, kindOf, UnechoError } from "./checks.js";

export const FOLLOW_PLAYER = 0;
export const FOLLOW_ECHO = 1;
const HOLD_AUTO = -1e9;
export const REPORT_LENGTH = 16;
export const REPORT_MIC_POWER = 10;

/** @type {Promise<WebAssembly.Module> | undefined} */
let compiling;

/** A page can have a `file:` address too. In Electron it may also have Node's `process`, but imports no Node module. */
const isNode = () => globalThis.process?.versions?.node && !/renderer|worker/.test(Reflect.get(process, "type"));

async function compile() {
  const url = new URL("./unecho.wasm", import.meta.url);
  try {
    const nodeOnly = "node:fs/promises"; // In a variable, so that bundlers leave it alone.
    if (url.protocol === "file:" && isNode()) {
      const { readFile } = await import(/* @vite-ignore */ /* webpackIgnore: true */ nodeOnly);
      return await WebAssembly.compile(await readFile(url));
    }
    const response = await fetch(url);
    if (!response.ok) throw new Error(`status ${response.status}`);
    return await WebAssembly.compile(await response.arrayBuffer());
  } catch (cause) {
    compiling = undefined;
    const advice = url.pathname.includes("/.vite/")
      ? 'Put optimizeDeps: { exclude: ["unecho"] } in Vite\'s configuration.'
      : "It must be served beside unecho's scripts, and needs WebAssembly with SIMD.";
    throw new UnechoError(`cannot load ${url} (${cause}). ${advice}`, { cause });
  }
}

export const compiledModule = () => (compiling ??= compile());

/** @param {Float32Array} report @returns {Stats} */
export function statsFrom(report) {
  const [, delayMs, driftPpm, attenuationDb, detected, active, clipping, refQueuedMs, refDroppedMs, refLateMs] = report;
  return Object.freeze({
    delayMs: Number.isNaN(delayMs) ? null : delayMs,
    driftPpm,
    attenuationDb,
    echoDetected: detected > 0,
    refActive: active > 0,
    micClipping: clipping > 0,
    refQueuedMs,
    refDroppedMs,
    refLateMs: Number.isNaN(refLateMs) ? null : refLateMs,
  });
}

/** The `UnechoSampleType`. @param {Audio} audio */
const typeOf = (audio) => Number(kindOf(audio) === "Int16Array");
/** @param {Audio} audio */
export const arrayClassOf = (audio) => (typeOf(audio) ? Int16Array : Float32Array);

/** @typedef {Record<string, (...numbers: number[]) => number> & { memory: WebAssembly.Memory }} Exports */

/** Each has its own instance: a shared memory could never shrink, whereas this one goes when the object does. */
export class Engine {
  #wasm;
  #canceller = 0;
  #buffer = { address: 0, bytes: 0 };

  /** @param {CheckedSettings} settings @param {number} follow */
  static async create(settings, follow) {
    return new Engine(await WebAssembly.instantiate(await compiledModule()), settings, follow);
  }

  /** @param {WebAssembly.Instance} instance @param {CheckedSettings} settings @param {number} follow */
  constructor(instance, settings, follow) {
    const { sampleRate, refSampleRate, micChannels, refChannels, suppress, strength, background, holdMs } = settings;
    this.#wasm = /** @type {Exports} */ (instance.exports);
    this.settings = settings;
    this.modelName = new TextEncoder().encode(settings.model);
    this.createArguments = [sampleRate, refSampleRate, micChannels, refChannels, Number(suppress), strength];
    this.createArguments.push(BACKGROUNDS.indexOf(background), holdMs === "auto" ? HOLD_AUTO : holdMs, follow);
    this.createArguments.push(Number(settings.combineMics));
    this.outputChannels = settings.combineMics ? 1 : micChannels;
    new Uint8Array(this.#wasm.memory.buffer).set(this.modelName, this.#wasm.model_name_address());
    this.reset();
  }

  reset() {
    const wasm = this.#wasm;
    wasm.unecho_destroy(this.#canceller);
    try {
      this.#canceller = wasm.create(...this.createArguments);
    } catch (cause) {
      throw new UnechoError("out of memory", { cause });
    }
    if (this.#canceller) return this.setStrength(this.settings.strength);
    const text = new Uint8Array(wasm.memory.buffer, wasm.failure());
    throw new UnechoError(new TextDecoder().decode(text.subarray(0, text.indexOf(0))));
  }

  /** @param {number} strength */
  setStrength(strength) {
    checkStrength(strength);
    this.settings.strength = strength;
    this.#wasm.unecho_set_strength(this.#canceller, strength);
  }

  get report() {
    return new Float32Array(this.#wasm.memory.buffer, this.#wasm.report(this.#canceller), REPORT_LENGTH);
  }

  get stats() {
    return statsFrom(this.report);
  }

  get latencySamples() {
    return this.#wasm.unecho_latency_samples(this.#canceller);
  }

  /** @template {Audio} T @param {T} mic @param {Audio} ref @returns {Like<T>} */
  process(mic, ref) {
    const [micCount, refCount] = [this.#count("mic", mic), this.#count("ref", ref)];
    const [micAt, refAt] = this.#copyIn(mic, ref);
    this.#wasm.unecho_process(this.#canceller, refAt, typeOf(ref), refCount, micAt, micAt, typeOf(mic), micCount);
    return /** @type {Like<T>} */ (this.#viewLike(mic, micAt).slice(0, micCount * this.outputChannels));
  }

  /** @template {Audio} T @param {T} mic @returns {Like<T>} */
  capture(mic) {
    const count = this.#count("mic", mic);
    const [at] = this.#copyIn(mic);
    this.#wasm.unecho_capture(this.#canceller, at, at, typeOf(mic), count);
    return /** @type {Like<T>} */ (this.#viewLike(mic, at).slice(0, count * this.outputChannels));
  }

  /** @param {Audio} ref */
  playback(ref) {
    const count = this.#count("ref", ref);
    this.#wasm.unecho_playback(this.#canceller, this.#copyIn(ref)[0], typeOf(ref), count);
  }

  discard() {
    this.#wasm.unecho_discard(this.#canceller);
  }

  /** Starts the same audio again after `samples` of it, knowing the delay and the room. @param {number} samples */
  rewind(samples) {
    this.#wasm.unecho_rewind(this.#canceller, samples);
  }

  /** From `ref` to `mic`, which are as long as each other. src/wasm/response.c describes it.
   * @param {Float32Array} mic @param {Float32Array} ref @param {number} frame */
  response(mic, ref, frame) {
    const response = new Float32Array(frame);
    const [micAt, refAt, at] = this.#copyIn(mic, ref, response);
    this.#wasm.find_response(micAt, refAt, mic.length, at, frame);
    response.set(this.#viewLike(response, at));
    return response;
  }

  /** @param {"mic" | "ref"} name @param {Audio} audio */
  #count(name, audio) {
    const channels = this.settings[`${name}Channels`];
    checkAudio(name, audio, channels);
    return audio.length / channels;
  }

  /** @param {Audio} audio @param {number} address */
  #viewLike(audio, address) {
    return new (arrayClassOf(audio))(this.#wasm.memory.buffer, address, audio.length);
  }

  /** Returns their addresses. @param {Audio[]} chunks */
  #copyIn(...chunks) {
    const bytes = chunks.reduce((total, chunk) => total + 4 * chunk.length, 0);
    if (bytes > this.#buffer.bytes) {
      const address = bytes < 2 ** 31 ? this.#wasm.malloc(bytes) : 0;
      if (!address) throw new UnechoError(`out of memory for a chunk of ${bytes} bytes; pass shorter ones`);
      this.#wasm.free(this.#buffer.address);
      this.#buffer = { address, bytes };
    }
    let end = this.#buffer.address;
    return chunks.map((chunk) => {
      const address = end;
      this.#viewLike(chunk, address).set(chunk);
      end += 4 * chunk.length;
      return address;
    });
  }
}

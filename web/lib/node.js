// The page's side of the AudioWorkletNode. unecho.d.ts describes its members.
/** @import * as declared from "./unecho.js" */
import { CLIPPING, lateReferenceAdvice, SILENT_REFERENCE, warnOnConsole } from "./advice.js";
import { checkedSettings, checkStrength, kindOf, UnechoError } from "./checks.js";
import { compiledModule, Engine, FOLLOW_PLAYER, REPORT_LENGTH, REPORT_MIC_POWER, statsFrom } from "./engine.js";
import { playThrough } from "./remote.js";

/** @type {typeof declared.RAW_MIC} */
export const RAW_MIC = Object.freeze({ echoCancellation: false, noiseSuppression: false, autoGainControl: false });

const WATCH_EVERY_MS = 1000;
const SOUND_POWER = 1e-5; // -50 dB: over a quiet room, and under a voice.
/** How many seconds of sound at the mic are too long with no reference. Once one has come, the person may just be talking. */
const UNANSWERED_S = { atFirst: 8, later: 60 };

let isWarm = false;

/** Browsers compile each function at its first call, and again once it is hot. An echo here spares the audio thread
 * that, since all instances share the code. @param {Engine} engine */
function warmUp(engine) {
  if (isWarm) return;
  isWarm = true;
  const { sampleRate, micChannels, refChannels } = engine.settings;
  const noise = new Float32Array(sampleRate).map(() => Math.random() - 0.5);
  const delayed = (/** @type {number} */ lag, /** @type {number} */ channels) =>
    new Float32Array(sampleRate * channels).map((_, n) => noise[Math.floor(n / channels) - lag] ?? 0);
  engine.process(delayed(sampleRate >> 3, micChannels), delayed(0, refChannels));
}

// Node has no Web Audio, and must still be able to import the package.
const Base = globalThis.AudioWorkletNode ?? Object;

/** @implements {declared.EchoCancellerNode} */
export class EchoCancellerNode extends Base {
  #settings;
  #outputChannels;
  #onWarning;
  #analyser;
  #firstReport;
  #warnedOf = new Set();
  #isClosed = false;
  /** A call's stream comes in one event for each of its tracks, and must still play once. @type {WeakMap<MediaStream, () => void>} */
  #playing = new WeakMap();
  /** @type {{ source: MediaStreamAudioSourceNode, destination: MediaStreamAudioDestinationNode } | undefined} */
  #streams;

  /** @type {typeof declared.EchoCancellerNode.create} */
  static async create(context, given = {}) {
    if (!context?.audioWorklet)
      throw new UnechoError("the node needs an AudioContext, on a page that is served over HTTPS or from localhost");
    if (context.sampleRate > 96000)
      throw new UnechoError(`the context runs at ${context.sampleRate} Hz; make it with { sampleRate: 48000 }`);
    const settings = checkedSettings(context.sampleRate, given, ["onWarning"]);
    if (settings.refSampleRate !== context.sampleRate)
      throw new UnechoError("refSampleRate does not apply to the node, whose inputs both have the context's rate");
    // Vite would inline so small a file as a `data:` address, which a content security policy refuses.
    const loading = context.audioWorklet.addModule(new URL("./worklet.js?no-inline", import.meta.url));
    // A trial here throws what the audio thread could not.
    const [trial] = await Promise.all([Engine.create(settings, FOLLOW_PLAYER), loading]);
    return new EchoCancellerNode(context, await compiledModule(), trial, given.onWarning ?? warnOnConsole);
  }

  /** @param {BaseAudioContext} context @param {WebAssembly.Module} module @param {Engine} trial @param {(message: string) => void} onWarning */
  constructor(context, module, trial, onWarning) {
    if (!(trial instanceof Engine)) throw new UnechoError("use `await EchoCancellerNode.create(context)`, not `new`");
    const { modelName, createArguments, settings, outputChannels } = trial;
    const { micChannels, refChannels } = settings;
    const blockSamples = Reflect.get(context, "renderQuantumSize") ?? 128;
    super(context, "unecho", {
      numberOfInputs: 2,
      numberOfOutputs: 2,
      channelCount: 8,
      channelCountMode: "clamped-max",
      channelInterpretation: "discrete",
      outputChannelCount: [outputChannels, 1],
      processorOptions: { module, modelName, createArguments, micChannels, refChannels, blockSamples },
    });
    this.#settings = settings;
    this.#outputChannels = outputChannels;
    this.#onWarning = onWarning;
    this.#firstReport = trial.report.slice();
    warmUp(trial);
    this.#analyser = new AnalyserNode(context, { fftSize: 2 * REPORT_LENGTH });
    this.connect(this.#analyser, 1);
    // It has the reference's channel count, so that the loudspeaker plays exactly what the canceller hears.
    this.loudspeaker = new GainNode(context, { channelCount: refChannels, channelCountMode: "explicit" });
    this.loudspeaker.connect(context.destination);
    this.loudspeaker.connect(this, 0, 1);
    if (kindOf(context) === "AudioContext") this.#watch();
  }

  get #report() {
    const samples = new Float32Array(this.#analyser.fftSize);
    this.#analyser.getFloatTimeDomainData(samples);
    const report = samples.subarray(-REPORT_LENGTH);
    return report[0] ? report : this.#firstReport;
  }

  get latencySamples() {
    return this.#report[0];
  }

  get stats() {
    return statsFrom(this.#report);
  }

  get strength() {
    return this.#settings.strength;
  }

  set strength(strength) {
    checkStrength(strength);
    this.#settings.strength = strength;
    this.port.postMessage(strength);
  }

  /** @param {any[]} targets */
  disconnect(...targets) {
    Reflect.apply(super.disconnect, this, targets);
    if (!this.#isClosed) this.connect(this.#analyser, 1);
  }

  /** @param {MediaStream} mic */
  clean(mic) {
    const context = this.#liveContext("clean");
    if (!mic?.getAudioTracks?.().length) throw new UnechoError("mic must be a MediaStream with an audio track");
    const source = context.createMediaStreamSource(mic);
    const channelCount = this.#outputChannels;
    const destination = this.#streams?.destination ?? new MediaStreamAudioDestinationNode(context, { channelCount });
    this.#streams?.source.disconnect();
    this.#streams = { source, destination };
    source.connect(this).connect(destination);
    this.#checkMic();
    return destination.stream;
  }

  /** @param {MediaStream} stream */
  play(stream) {
    this.#liveContext("play");
    if (!stream?.getAudioTracks) throw new UnechoError(`play takes a MediaStream, not ${kindOf(stream)}`);
    const stop = this.#playing.get(stream) ?? playThrough(this.loudspeaker, stream);
    this.#playing.set(stream, stop);
    return () => {
      if (this.#playing.get(stream) === stop) this.#playing.delete(stream);
      stop();
    };
  }

  reset() {
    this.port.postMessage("reset");
    this.port.postMessage(this.strength);
  }

  close() {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.port.postMessage("close");
    this.disconnect();
    this.#streams?.source.disconnect();
    this.#streams?.destination.stream.getTracks()[0]?.stop();
  }

  /** @param {string} member */
  #liveContext(member) {
    if (this.#isClosed) throw new UnechoError("this node is closed");
    if (kindOf(this.context) !== "AudioContext")
      throw new UnechoError(`${member} needs an AudioContext that runs live`);
    return /** @type {AudioContext} */ (this.context);
  }

  /** @param {string} topic @param {string | null | false} message */
  #warnOnce(topic, message) {
    if (!message || this.#warnedOf.has(topic)) return;
    this.#warnedOf.add(topic);
    this.#onWarning(message);
  }

  #checkMic() {
    const actual = this.#streams?.source.mediaStream.getAudioTracks()[0]?.getSettings() ?? {};
    const on = Object.keys(RAW_MIC).filter((name) => Reflect.get(actual, name));
    const cure = "ask for the mic with getUserMedia({ audio: RAW_MIC })";
    const problem = `the browser still applies ${on.join(", ")} to the mic, which leaves echo and harms the voice`;
    this.#warnOnce(`${on}`, on.length > 0 && `${problem}; ${cure}`);
  }

  #watch() {
    let patienceS = UNANSWERED_S.atFirst;
    const timer = setInterval(() => {
      if (this.#isClosed || this.context.state === "closed") return clearInterval(timer);
      const { stats } = this;
      const neverRan = this.#streams !== undefined && this.context.currentTime === 0;
      this.#checkMic();
      this.#warnOnce("suspended", neverRan && "the AudioContext has not started; call its resume() after a click");
      this.#warnOnce("clipping", stats.micClipping && stats.refActive && CLIPPING);
      this.#warnOnce("late", lateReferenceAdvice(stats, this.#settings.holdMs));
      const hasSound = this.context.state === "running" && this.#report[REPORT_MIC_POWER] > SOUND_POWER;
      patienceS = stats.refActive ? UNANSWERED_S.later : patienceS - Number(hasSound);
      this.#warnOnce("silent", patienceS <= 0 && SILENT_REFERENCE);
    }, WATCH_EVERY_MS);
  }
}

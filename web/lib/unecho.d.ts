/** Floats in [-1, 1], or 16-bit samples. Several channels are interleaved. */
export type Audio = Float32Array | Int16Array;

/** The plain typed array of the same kind. */
export type Like<T extends Audio> = T extends Int16Array
  ? ReturnType<Int16Array["slice"]>
  : ReturnType<Float32Array["slice"]>;

export interface Settings {
  /** A model that is built in: "default", unless the package was built with `UNECHO_MODELS`. */
  model?: string;
  /** `false` gives the linear filter's output alone. */
  suppress?: boolean;
  /** The reference's rate in Hz, if it is not the mic's. */
  refSampleRate?: number | null;
  /** How hard to suppress, from 0 (keeps the most voice) to 1 (removes the most echo). The default is 0.5. */
  strength?: number;
  /** The room's noise goes with the echo ("auto", the default), is held steady ("keep"), or always goes. */
  background?: "auto" | "keep" | "remove";
  /** Holds the mic back by up to 1000 ms, for a reference that comes after its echo. "auto" grows by itself. */
  holdMs?: number | "auto";
  /** 1 to 8, each cleaned on its own unless they are combined. The default is 1. */
  micChannels?: number;
  /** 1 to 8, each with its own echo path. The default is 1. */
  refChannels?: number;
  /** The `micChannels` give one channel: the person as the first working mic hears them, and clearer. */
  combineMics?: boolean;
}

/** A snapshot. Of several mic channels, it describes the first that hears an echo. */
export interface Stats {
  /** How long after the reference its echo reaches the mic. `null` until an echo is found. */
  readonly delayMs: number | null;
  /** How fast that delay grows, in microseconds a second. */
  readonly driftPpm: number;
  /** How much quieter the output is than the mic, over about a second. */
  readonly attenuationDb: number;
  /** The mic has lately carried the reference. It holds its value while the reference is silent. */
  readonly echoDetected: boolean;
  /** The reference has carried sound within the last second. */
  readonly refActive: boolean;
  /** The mic has reached full scale within the last second. */
  readonly micClipping: boolean;
  /** Reference that `capture` has not reached yet. */
  readonly refQueuedMs: number;
  /** Reference thrown away so far. */
  readonly refDroppedMs: number;
  /** How much more `holdMs` the stream needs. `null` unless the reference comes after its echo. */
  readonly refLateMs: number | null;
}

/** Unusable audio or settings. The message names the cause. */
export class UnechoError extends Error {}

/** Removes the echo of what is played from a stream of microphone audio. Chunks may have any length. */
export class EchoCanceller {
  private constructor();
  /** `sampleRate` is the mic's, from 8000 to 96000 Hz. */
  static create(sampleRate: number, settings?: Settings): Promise<EchoCanceller>;
  /** How many samples the output lags the mic by. Only `holdMs: "auto"` changes it. */
  readonly latencySamples: number;
  readonly stats: Stats;
  /** As in the settings. It can be set at any time, and stays through `reset`. */
  strength: number;
  /** Returns `micChunk` without the echo. The same as `playback(refChunk)` and then `capture(micChunk)`. */
  process<T extends Audio>(micChunk: T, refChunk: Audio): Like<T>;
  /** Queues audio that is about to be played. It may come seconds ahead, and need not come during silence. */
  playback(refChunk: Audio): void;
  /** Returns `micChunk` without the echo of what was given to `playback`. */
  capture<T extends Audio>(micChunk: T): Like<T>;
  /** Drops the reference that is queued but will not be played, as when a bot is interrupted. */
  discardPlayback(): void;
  /** Forgets the room, the delay and all buffered audio. */
  reset(): void;
  /** Gives up the canceller's memory, as dropping every reference to it does. */
  close(): void;
}

export interface CancelSettings extends Settings {
  /** How late the reference is known to be, at most. It is found anyway, but then counts as an echo's more readily. */
  holdMs?: number;
  /** Removes the reference's sound from the mic even if it may be the person's own voice. */
  assumeEcho?: boolean;
  /** Called after each second of audio that is searched or cleaned, with the share that is done. A promise that it
   * returns is awaited. `stats.delayMs` includes the offset between the recordings, so it can be negative. */
  onProgress?: (share: number, stats: Stats) => unknown;
  /** Told when echo will remain, and why. The default is `console.warn`. */
  onWarning?: (message: string) => void;
}

/** Cleans a recording that started within a minute of its reference. The result is sample-aligned with `mic`.
 * A sound that is in both stays, with a warning, unless it is shown to be an echo. */
export function cancel<T extends Audio>(
  mic: T,
  ref: Audio,
  sampleRate: number,
  settings?: CancelSettings,
): Promise<Like<T>>;

export interface NodeSettings extends Omit<Settings, "refSampleRate"> {
  /** Told once of each thing that spoils the result, and what to change. The default is `console.warn`. */
  onWarning?: (message: string) => void;
}

/** The `audio` constraints of `getUserMedia` that turn the browser's own processing off. */
export const RAW_MIC: {
  readonly echoCancellation: false;
  readonly noiseSuppression: false;
  readonly autoGainControl: false;
};

/** Input 0 is the mic, input 1 is the playback, and output 0 is the clean mic. Output 1 is the node's own. */
export class EchoCancellerNode extends AudioWorkletNode {
  private constructor();
  static create(context: BaseAudioContext, settings?: NodeSettings): Promise<EchoCancellerNode>;
  /** Connect what the page plays here, and not to `context.destination`. It feeds both that and input 1. */
  readonly loudspeaker: GainNode;
  /** How many samples the output lags the mic by. */
  readonly latencySamples: number;
  readonly stats: Stats;
  /** As in the settings. It can be set at any time, and stays through `reset`. */
  strength: number;
  /** Connects `mic` to input 0, in place of an earlier one, and returns the clean stream. It is always the same one. */
  clean(mic: MediaStream): MediaStream;
  /** Plays a stream, such as the far side of a call, through `loudspeaker`. Returns a function that stops it. */
  play(stream: MediaStream): () => void;
  /** Forgets the room and the delay. */
  reset(): void;
  /** Ends the clean stream and gives up the node's memory. The mic, `loudspeaker` and what it plays go on. */
  close(): void;
}

// The audio thread's side of EchoCancellerNode. It imports nothing, since bundlers copy it as it is.
/** @import { Exports } from "./engine.js" */

const REPORT_LENGTH = 16;
const MAX_CHANNELS = 8;

/** @param {Exports} wasm @param {any} options The node's `processorOptions`. */
function start(wasm, { modelName, createArguments, blockSamples }) {
  new Uint8Array(wasm.memory.buffer).set(modelName, wasm.model_name_address());
  const canceller = wasm.create(...createArguments);
  const block = wasm.malloc(4 * blockSamples * MAX_CHANNELS * 4); // as `process_block` lays it out
  // The memory grows no more, so these views stay valid.
  const { buffer } = wasm.memory;
  const plane = (/** @type {number} */ n) => new Float32Array(buffer, block + 4 * blockSamples * n, blockSamples);
  const planes = Array.from({ length: 2 * MAX_CHANNELS }, (_, n) => plane(n));
  return { wasm, canceller, block, planes, report: new Float32Array(buffer, wasm.report(canceller), REPORT_LENGTH) };
}

class Processor extends AudioWorkletProcessor {
  /** @param {{ processorOptions: any }} options */
  constructor({ processorOptions }) {
    super();
    this.micChannels = processorOptions.micChannels;
    this.refChannels = processorOptions.refChannels;
    const wasm = /** @type {Exports} */ (new WebAssembly.Instance(processorOptions.module).exports);
    /** @type {ReturnType<typeof start> | null} */
    this.state = start(wasm, processorOptions);
    this.port.onmessage = ({ data }) => {
      if (!this.state) return;
      const { wasm, canceller, block } = this.state;
      if (typeof data === "number") return wasm.unecho_set_strength(canceller, data);
      wasm.unecho_destroy(canceller);
      wasm.free(block);
      this.state = data === "reset" ? start(wasm, processorOptions) : null;
    };
  }

  /** It touches no single sample, since JavaScript that is not yet optimised allocates for each float.
   * @param {Float32Array[][]} inputs @param {Float32Array[][]} outputs */
  process(inputs, outputs) {
    if (!this.state) return false;
    const { wasm, canceller, block, planes, report } = this.state;
    const mic = inputs[0];
    const ref = inputs[1];
    const clean = outputs[0];
    const count = planes[0].length;
    for (let c = 0; c < mic.length; c++) planes[c].set(mic[c]);
    for (let c = 0; c < ref.length; c++) planes[MAX_CHANNELS + c].set(ref[c]);
    wasm.process_block(
      canceller,
      block,
      count,
      mic.length,
      this.micChannels,
      ref.length,
      this.refChannels,
      clean.length,
    );
    for (let c = 0; c < clean.length; c++) clean[c].set(planes[c]);
    // A message would allocate, so the statistics leave as the last samples of a second output.
    wasm.report(canceller);
    outputs[1][0].set(report, count - REPORT_LENGTH);
    return true;
  }
}

registerProcessor("unecho", Processor);

// An audio worklet that sends the page a copy of each block of each input.
class Recorder extends AudioWorkletProcessor {
  /** @param {Float32Array[][]} inputs */
  process(inputs) {
    this.port.postMessage(inputs.map((channels) => channels[0] ?? new Float32Array(128)));
    return true;
  }
}

registerProcessor("recorder", Recorder);

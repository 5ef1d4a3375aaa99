// In place of the mic: the page's own playback, 50 ms later. It stays within the page's AudioContext, so a busy machine
// drops none of it. A test sets `room.mode`, and may call `room.answer`, `room.unplug` and `room.silence`.
const room = (window.room = { mode: "echo", tracks: [] });
const { connect } = AudioNode.prototype;
const parts = new WeakMap();

function partsOf(context) {
  if (parts.has(context)) return parts.get(context);
  const buffer = context.createBuffer(1, context.sampleRate, context.sampleRate);
  buffer.copyToChannel(new Float32Array(buffer.length).map(() => Math.random() - 0.5), 0);
  const noise = new AudioBufferSourceNode(context, { buffer, loop: true });
  const air = new DelayNode(context, { delayTime: 0.05 });
  const mic = new GainNode(context, { gain: room.mode === "muted" ? 0 : 1 });
  air.connect(new GainNode(context, { gain: room.mode === "echo" ? 0.5 : 0 })).connect(mic);
  noise.connect(new GainNode(context, { gain: room.mode === "overloaded" ? 4 : 1e-3 })).connect(mic);
  noise.start();
  room.silence = () => (mic.gain.value = 0);
  room.unplug = () => room.tracks.forEach((track) => track.stop());
  return parts.set(context, { air, mic }).get(context);
}

AudioNode.prototype.connect = function (target, ...rest) {
  if (target === this.context.destination) connect.call(this, partsOf(this.context).air);
  return connect.call(this, target, ...rest);
};

const { createMediaStreamSource } = AudioContext.prototype;
AudioContext.prototype.createMediaStreamSource = function (stream) {
  if (!room.tracks.includes(stream.getTracks()[0])) return createMediaStreamSource.call(this, stream);
  return Object.assign(partsOf(this).mic, { mediaStream: stream });
};

let source;
navigator.mediaDevices.getUserMedia = async () => {
  if (room.mode === "refused") throw new DOMException("Permission denied", "NotAllowedError");
  if (room.mode === "absent") throw new DOMException("Requested device not found", "NotFoundError");
  if (room.mode === "unanswered") await new Promise((resolve) => (room.answer = resolve));
  const { stream } = (source ??= new AudioContext()).createMediaStreamDestination();
  room.tracks.push(...stream.getTracks());
  return stream;
};

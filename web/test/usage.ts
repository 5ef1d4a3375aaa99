// What the declarations must allow and refuse. It is only type-checked.
import { cancel, EchoCanceller, EchoCancellerNode, RAW_MIC } from "unecho";

const aec = await EchoCanceller.create(16000, { background: "keep" });
export const pcm: Int16Array = aec.process(new Int16Array(160), new Float32Array(160));
export const floats: Float32Array = await cancel(new Float32Array(160), pcm, 16000);
new AudioBuffer({ length: 160, sampleRate: 16000 }).copyToChannel(aec.capture(floats), 0);
// @ts-expect-error: it may be null
export const delayMs: number = aec.stats.delayMs;
// @ts-expect-error: no such background
await EchoCanceller.create(16000, { background: "loud" });
// @ts-expect-error: not a typed array
aec.playback([0, 0]);

const node = await EchoCancellerNode.create(new AudioContext());
node.strength = aec.strength;
export const stop: () => void = node.play(new MediaStream());
export const stream: MediaStream = node.clean(await navigator.mediaDevices.getUserMedia({ audio: RAW_MIC }));

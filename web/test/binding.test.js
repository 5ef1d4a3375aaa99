import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { runInNewContext } from "node:vm";
import { cancel, EchoCanceller, EchoCancellerNode, UnechoError } from "unecho";
import { heard, mix, quieterDb, RATE, talk } from "./signals.js";

/** @param {RegExp} cause */
const naming = (cause) => (/** @type {Error} */ error) => error instanceof UnechoError && cause.test(error.message);

test("a bad setting is named, with its value", async () => {
  /** @type {[any, any, RegExp][]} */
  const cases = [
    [7999, {}, /sampleRate .* 8000 to 96000, not 7999/],
    ["16000", {}, /sampleRate .* not "16000"/],
    [{ sampleRate: RATE }, {}, /sampleRate .* not Object/],
    [RATE, "large", /settings must be an object/],
    [RATE, { refSampleRate: 22050.5 }, /refSampleRate .* whole/],
    [RATE, { strength: Number.NaN }, /strength .* 0 to 1, not NaN/],
    [RATE, { holdMs: -1 }, /holdMs .* not -1/],
    [RATE, { suppress: "no" }, /suppress must be true or false/],
    [RATE, { background: "loud" }, /background .* "keep"/],
    [RATE, { background: "remove", suppress: false }, /needs the suppressor/],
    [RATE, { micChannels: 9 }, /micChannels .* 1 to 8/],
    [RATE, { model: "absent" }, /model .* built in: default/],
    [RATE, { model: "é".repeat(500) }, /model must be/],
    [RATE, { hold_ms: 10 }, /no setting "hold_ms".* holdMs/],
  ];
  for (const [rate, settings, cause] of cases) {
    await assert.rejects(EchoCanceller.create(rate, settings), naming(cause));
    await assert.rejects(cancel(talk(0), talk(0), rate, settings), naming(cause));
  }
  assert.throws(() => Reflect.construct(EchoCanceller, [RATE]), naming(/EchoCanceller.create/));
  await assert.rejects(EchoCancellerNode.create(/** @type {any} */ (undefined)), naming(/needs an AudioContext/));
});

test("bad audio is refused, and changes nothing", async () => {
  const aec = await EchoCanceller.create(RATE, { micChannels: 2 });
  for (const bad of /** @type {any[]} */ ([[0, 0], new Float64Array(2), Buffer.alloc(4), undefined]))
    assert.throws(() => aec.process(bad, talk(1)), naming(/mic must be a Float32Array or an Int16Array/));
  assert.throws(() => aec.process(new Int16Array(3), talk(1)), naming(/3 values.* 2 channels/));
  assert.equal(aec.stats.refQueuedMs, 0);
  assert.deepEqual(aec.capture(new Int16Array(0)), new Int16Array(0));
  assert.equal(aec.capture(runInNewContext("new Int16Array(4)")).length, 4);
  assert.ok(aec.process(talk(1).fill(Number.NaN, 5, 9), talk(1).fill(Infinity, 5, 9)).every(Number.isFinite));
  await assert.rejects(cancel(talk(1), talk(1).fill(Number.NaN, 5), RATE), naming(/ref holds NaN.* sample 5/));
  aec.close();
  aec.close();
  assert.throws(() => aec.capture(talk(1)), naming(/closed/));
});

test("any chunking gives the same output, as does a reset, and the inputs stay", async () => {
  const [ref, mic] = [talk(2), heard(talk(2))];
  const aec = await EchoCanceller.create(RATE);
  const chunks = [];
  for (let at = 0, size = 1; at < mic.length; at += size, size = (size * 7) % 1009)
    chunks.push(aec.process(mic.subarray(at, at + size), ref.subarray(at, at + size)));
  assert.ok(Math.abs((aec.stats.delayMs ?? 0) - 50) < 1);
  aec.reset();
  assert.equal(aec.stats.delayMs, null);
  assert.deepEqual(Float32Array.from(chunks.flatMap((chunk) => [...chunk])), aec.process(mic, ref));
  assert.deepEqual([ref, mic], [talk(2), heard(talk(2))]);
});

test("combined mics are one channel, in which the second stands in for a dead first", async () => {
  const [ref, mic] = [talk(2), mix([0, heard(talk(2))], [1, talk(1, 2)])];
  const mics = Float32Array.from({ length: 2 * mic.length }, (_, n) => (n % 2) * mic[n >> 1]);
  const settings = { micChannels: 2, combineMics: true, assumeEcho: true };
  assert.ok(quieterDb(mic, await cancel(mics, ref, RATE, settings), 0.3, 0.9) > 20);
  assert.equal((await cancel(mics, ref, RATE, settings)).length, mic.length);
  const aec = await EchoCanceller.create(RATE, { micChannels: 2, combineMics: true });
  assert.equal(aec.process(mics, ref).length, mic.length);
  aec.reset();
  assert.ok(Math.abs(quieterDb(mic, aec.capture(mics), 0.3, 1.9)) < 1);
});

test("strength can be set while it runs, and stays through a reset", async () => {
  const [ref, mic] = [talk(2), mix([0, heard(talk(2))], [1, talk(1, 2)])];
  const [aec, gentle, firm] = await Promise.all([0, 0, 1].map((strength) => EchoCanceller.create(RATE, { strength })));
  assert.deepEqual(aec.process(mic, ref), gentle.process(mic, ref));
  aec.strength = 1;
  assert.throws(() => (aec.strength = 2), naming(/strength .* 0 to 1, not 2/));
  assert.equal(aec.strength, 1);
  assert.notDeepEqual(aec.process(mic, ref), gentle.process(mic, ref));
  aec.reset();
  assert.deepEqual(aec.process(mic, ref), firm.process(mic, ref));
});

test("memory is freed by close, and by collection", async () => {
  async function megabytes() {
    for (let n = 0; n < 3; n++) await sleep(20, /** @type {() => void} */ (globalThis.gc)());
    return process.memoryUsage().rss / 1e6;
  }
  const many = () => Promise.all(Array.from({ length: 40 }, () => EchoCanceller.create(48000)));
  const before = await megabytes();
  let kept = await many();
  const held = (await megabytes()) - before;
  assert.ok(held > 40);
  for (const aec of kept) aec.close();
  assert.ok((await megabytes()) - before < held / 4);
  kept = await many();
  kept.length = 0;
  assert.ok((await megabytes()) - before < held / 4);
});

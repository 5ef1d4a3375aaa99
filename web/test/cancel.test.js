import assert from "node:assert/strict";
import { test } from "node:test";
import { cancel, EchoCanceller } from "unecho";
import { heard, inRoom, mix, quieterDb, RATE, talk } from "./signals.js";

/** @param {Float32Array} mic @param {Float32Array} ref @param {import("unecho").CancelSettings} settings */
async function cleaned(mic, ref, settings = {}) {
  const told = { warnings: /** @type {string[]} */ ([]), shares: [0], delayMs: Number.NaN };
  const output = await cancel(mic, ref, RATE, {
    ...settings,
    onWarning: (message) => told.warnings.push(message),
    onProgress(share, stats) {
      told.shares.push(share);
      told.delayMs = stats.delayMs ?? told.delayMs;
    },
  });
  return { output, ...told };
}

const [far, near] = [talk(5), talk(2, 2)];

test("a mic without echo comes back as it is, at any length", async () => {
  const { latencySamples } = await EchoCanceller.create(RATE);
  for (const samples of [0, 1, RATE - latencySamples, RATE - 1, RATE, RATE + 1]) {
    const mic = Int16Array.from(far.subarray(0, 2 * samples), (x) => x * 32768);
    assert.deepEqual(await cancel(mic, talk(0), RATE, { micChannels: 2, holdMs: 1000, onWarning() {} }), mic);
  }
});

for (const offsetS of [0, -0.2, 1.7, -13, 59.5, -59.5])
  test(`recorders that start ${offsetS} s apart are matched`, async () => {
    const [micS, refS] = [Math.max(0, offsetS), Math.max(0, -offsetS)];
    const mic = mix([micS, inRoom(far)], [micS + 9, near]);
    const ref = mix([0, talk(refS, 3)], [refS, far]); // It also has what played before the mic's recorder started.
    const { output, warnings, shares, delayMs } = await cleaned(mic, ref);
    assert.deepEqual(warnings, []);
    assert.ok(Math.abs(delayMs - (1000 * offsetS + 50)) < 3, `${delayMs}`);
    assert.ok(quieterDb(mic, output, micS, micS + 5) > 25);
    assert.ok(quieterDb(mic, output, micS + 9, micS + 11) < 1);
    assert.deepEqual(
      shares.toSorted((a, b) => a - b),
      shares,
    );
    assert.equal(shares.at(-1), 1);
  });

test("a reference that repeats itself is matched where all of it fits", async () => {
  const ref = mix([0, talk(20, 3)], [20, far], [32, far], [25, talk(7, 4)]);
  const { delayMs } = await cleaned(inRoom(ref).slice(20 * RATE), ref);
  assert.ok(Math.abs(delayMs + 19950) < 3, `${delayMs}`);
});

test("an echo by wire goes if someone else is at the mic, however late its reference", async () => {
  const mic = mix([0, heard(far)], [3, near]);
  for (const lateS of [0, 0.2]) assert.ok(quieterDb(mic, (await cleaned(mic, mix([lateS, far]))).output, 0, 3) > 25);
});

/** @type {Record<string, [mic: Float32Array, ref: Float32Array, cause: RegExp]>} */
const KEPT = {
  "one recording given twice": [far, far, /given twice/],
  "a later and quieter copy": [heard(far, 1024), far, /given twice/],
  "swapped inputs": [far, inRoom(far), /swapped/],
  "swapped inputs with a short delay": [far, inRoom(far, 32), /swapped/],
  "swapped inputs from two recorders": [mix([0.5, far]), inRoom(far), /swapped/],
  "one voice at two mics": [inRoom(far, 30, 1), inRoom(far, 0, 2), /own voice/],
  "a monitor mix on headphones": [mix([0.01, near], [6, talk(0)]), mix([0, near], [2, far]), /own voice/],
  "a monitor mix beside an echo": [mix([0, inRoom(far)], [6.01, near]), mix([0, far], [6, near]), /own sound/],
  "two mics at a table": [
    mix([0, inRoom(far, 64, 1)], [6, near]),
    mix([0, far], [6, inRoom(near, 64, 2)]),
    /own sound/,
  ],
  "unrelated sounds": [far, talk(5, 3), /no echo/],
  "a silent reference": [far, new Float32Array(RATE), /reference is silent/],
};
for (const [name, [mic, ref, cause]] of Object.entries(KEPT))
  test(`the mic is kept, with the reason, for ${name}`, async () => {
    const { output, warnings } = await cleaned(mic, ref);
    assert.ok(output.every((x, n) => x === mic[n]));
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], cause);
  });

test("the advice to set assumeEcho works", async () => {
  const mic = heard(far, -3200);
  assert.match((await cleaned(mic, far)).warnings[0], /assumeEcho: true/);
  const { output, warnings } = await cleaned(mic, far, { assumeEcho: true });
  assert.ok(quieterDb(mic, output, 0, 4.5) > 25 && !warnings.length);
});

test("a pause that holds only dither is no gap", async () => {
  const ref = mix([0, far], [5, talk(14, 3).map((x) => 2e-5 * x)]);
  assert.deepEqual((await cleaned(mix([0, inRoom(ref)], [6, talk(13, 2)]), ref)).warnings, []);
});

test("a gap is left to the command", async () => {
  const ref = talk(16);
  const mic = mix([0, inRoom(ref).slice(0, 5 * RATE)], [5, inRoom(ref).slice(8 * RATE)]);
  assert.match((await cleaned(mic, ref)).warnings.join(), /gaps.*unecho cancel/);
});

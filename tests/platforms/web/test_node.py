"""The packed package in Node gives Python's output, and has Python's members."""

import dataclasses
import gzip
import inspect
import json
import re
import shutil

import numpy as np
import pytest
import soxr
from array_calls import array_call
from platforms.builds import output_of
from platforms.web.package import WEB, assert_same, in_node, tarball, user_project
from platforms.web.room import call_at
from stream.signals import to_int16

import unecho
from unecho._decibels import ratio_db


def camel(name):
    return re.sub(r"_(.)", lambda match: match[1].upper(), name)


@pytest.mark.parametrize(
    ("rate", "settings"),
    [
        (16_000, {}),
        (48_000, {}),
        (44_100, {"strength": 0.9, "background": "keep", "hold_ms": 30.5}),
        (8_000, {"suppress": False}),
        (16_000, {"background": "remove", "ref_sample_rate": 24_000}),
    ],
    ids=str,
)
def test_process_gives_pythons_output_and_stats(rate, settings):
    call = call_at(rate)
    ref = soxr.resample(call.ref, rate, settings.get("ref_sample_rate", rate))
    script = f"""
        const aec = await EchoCanceller.create({rate}, {json.dumps({camel(k): v for k, v in settings.items()})});
        output = aec.process(mic, ref);
        console.log(JSON.stringify({{ ...aec.stats, latency: aec.latencySamples }}));"""
    output, stats = in_node(script, mic=call.mic, ref=ref)
    aec = unecho.EchoCanceller(rate, **settings)
    assert_same(output, aec.process(call.mic, ref))
    expected = {camel(name): value for name, value in dataclasses.asdict(aec.stats).items()}
    assert stats == pytest.approx(expected | {"latency": aec.latency_samples}, abs=0.5)


def test_combined_mics_give_pythons_output():
    mic, ref, _ = array_call()
    script = "output = (await EchoCanceller.create(16000, { micChannels: 4, combineMics: true })).process(mic, ref);"
    expected = unecho.EchoCanceller(16_000, combine_mics=True).process(mic, ref)
    # In this noise Python's own output moves by some 55 dB under it when the mic is a millionth louder.
    assert_same(in_node(script, mic=mic, ref=ref)[0], expected, least_db=45)


def test_an_automatic_hold_grows_as_pythons_does():
    call = call_at(16_000)
    ref = np.pad(call.ref, (3000, 0))[:-3000]
    script = """
        const aec = await EchoCanceller.create(16000, { holdMs: "auto" });
        output = aec.process(mic, ref);
        console.log(aec.latencySamples);"""
    output, latency = in_node(script, mic=call.mic, ref=ref)
    aec = unecho.EchoCanceller(16_000, hold_ms="auto")
    assert_same(output, aec.process(call.mic, ref))
    assert latency == aec.latency_samples > 2000


def test_interleaved_int16_through_playback_capture_and_discard():
    call = call_at(16_000)
    mic, ref = to_int16(call.mic[:, None] * [1, -0.5]), to_int16(call.ref[:, None] * [1, 0.3, 0.5])
    script = """
        const aec = await EchoCanceller.create(16000, { micChannels: 2, refChannels: 3 });
        aec.playback(ref.subarray(30000));
        aec.discardPlayback();
        aec.playback(ref);
        for (let at = 0; at < mic.length; at += 666) output.push(...aec.capture(mic.subarray(at, at + 666)));"""
    aec = unecho.EchoCanceller(16_000)
    aec.playback(ref[10_000:])
    aec.discard_playback()
    aec.playback(ref)
    assert_same(in_node(script, mic=mic, ref=ref)[0] / 32768, aec.capture(mic) / 32768)


def test_cancel_is_aligned_with_the_mic_and_as_good_as_pythons():
    call = call_at(16_000)
    output, _ = in_node("output = await cancel(mic, ref, 16000);", mic=call.mic, ref=call.ref)
    expected = unecho.cancel(call.mic, call.ref, 16_000)
    print(f"echo {call.echo_removed_db(output):.0f} dB quieter, and by Python {call.echo_removed_db(expected):.0f}")
    assert call.echo_removed_db(output) > 30
    assert call.talker_stoi(output) > call.talker_stoi(expected) - 0.02
    assert ratio_db(expected, output - expected) > 10, "one sample out of step would not be"


def test_it_has_pythons_members_and_settings():
    script = """
        const refusal = await EchoCanceller.create(16000, { x: 1 }).catch((error) => error.message);
        console.log(JSON.stringify([Object.getOwnPropertyNames(EchoCanceller.prototype), refusal]));"""
    _, (members, refusal) = in_node(script)
    pythons = {camel(name) for name in vars(unecho.EchoCanceller) if not name.startswith("_")}
    assert set(members) == pythons | {"constructor", "close"}
    settings = set(map(camel, inspect.signature(unecho.EchoCanceller).parameters)) - {"sampleRate"}
    assert set(refusal.split("there are ")[1].split(", ")) == settings | {"micChannels", "refChannels"}


def test_the_bindings_own_tests_pass_from_the_tarball():
    tests = shutil.copytree(WEB / "test", user_project() / "test")
    assert re.search(r"pass [1-9]", output_of("node", "--expose-gc", "--test", *tests.glob("*.test.js")))


def test_the_declarations_serve_a_typescript_user():
    shutil.copy(WEB / "test/usage.ts", user_project())
    options = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022"]
    output_of(WEB / "node_modules/.bin/tsc", *options, "usage.ts", cwd=user_project())


def test_the_download_is_small_and_needs_nothing_else():
    installed = user_project() / "node_modules"
    assert [path.name for path in installed.glob("[!.]*")] == ["unecho"]
    page = [*(installed / "unecho/lib").iterdir(), *(WEB / "page").iterdir(), WEB / "index.html"]
    sizes = tarball().stat().st_size, sum(len(gzip.compress(path.read_bytes(), 6)) for path in page)
    print(f"the tarball has {sizes[0] / 1e6:.2f} MB, and the page with gzip {sizes[1] / 1e6:.2f} MB")
    assert max(sizes) <= 2.5e6
    script = """
        const module = await WebAssembly.compile(fs.readFileSync("node_modules/unecho/lib/unecho.wasm"));
        const { buffer } = new WebAssembly.Instance(module).exports.memory;
        console.log(JSON.stringify([WebAssembly.Module.imports(module), buffer.constructor.name]));"""
    assert in_node(script)[1] == [[], "ArrayBuffer"]

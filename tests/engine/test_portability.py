"""The whole engine runs clean under the sanitizers, and gives the same output on ARM."""

import functools
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soxr
from stream.signals import RATE, heard, quieter_db, talk, voice

from unecho._runtime.models.flat import packed_config
from unecho._runtime.models.model_file import load_model, packed_weights, save_model, with_suppressor
from unecho._runtime.stream.engine import Engine, instruction_sets

SOURCE = Path(__file__).parents[2] / "src/engine"
FORMAT_1 = Path(__file__).parents[1] / "formats/model-1.safetensors"
FORMAT_3 = FORMAT_1.with_name("model-3.safetensors")
WIDEST = {"avx512": ["-mavx512bw", "-mfma"], "avx2": ["-mavx2", "-mfma"], "baseline": []}[instruction_sets()[0]]
BUILDS = {
    "address": (
        ["gcc", "-O1", *WIDEST, "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover"],
        [],
    ),
    # Without address randomisation, which GCC's thread sanitizer cannot always map around.
    "thread": (["gcc", "-O1", *WIDEST, "-fsanitize=thread"], ["setarch", "--addr-no-randomize"]),
    "arm": (["aarch64-linux-gnu-gcc", "-O1", "-static"], ["qemu-aarch64"]),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @functools.cache
    def built(build):
        compiler, launcher = BUILDS[build]
        for tool in (compiler[0], *launcher[:1]):
            if sys.platform != "linux" or not shutil.which(tool):
                pytest.skip(f"needs {tool} on Linux")
        program = tmp_path_factory.mktemp("engine") / build
        sources = [Path(__file__).with_name("driver.c"), *SOURCE.rglob("*.c")]
        options = ["-std=gnu11", "-Wall", "-Werror", "-Wno-missing-braces", "-DUNECHO_VARIANT=baseline", f"-I{SOURCE}"]
        subprocess.run([*compiler, *options, *sources, "-o", program, "-lm", "-pthread"], check=True)
        return [*launcher, program]

    def run_driver(build, name, mic, ref, *arguments):
        model = with_suppressor(load_model(name))
        arrays = [packed_weights(model), mic.tobytes(), ref.tobytes()]
        given = packed_config(model.config) + b"".join(np.int32(len(x) // 4).tobytes() + x for x in arrays)
        result = subprocess.run([*built(build), *map(str, arguments)], input=given, stdout=subprocess.PIPE, check=True)
        return np.frombuffer(result.stdout, np.float32)

    return run_driver


@pytest.mark.parametrize("build", ["address", "arm"])
@pytest.mark.parametrize(
    ("model", "rate", "channels"),
    [
        ("default", 16000, 1),
        ("default", 44100, 2),
        ("hybrid", 8000, 1),
        ("broadband", 11025, 3),
        ("kalman", 96000, 1),
        ("stall-nlms", 22050, 1),
        ("ea-nlms", 48000, 8),
    ],
)
def test_the_same_output(run, build, model, rate, channels):
    suppress = model == "default"
    ref = np.stack([talk(0.8 if suppress else 0.4, seed, rate) for seed in range(channels)], axis=1)
    mic, second_half = heard(ref[:, 0], rate=rate), slice(len(ref) // 2, None)
    near = soxr.resample(0.2 * voice("near_interruption", 1.4)[RATE:], RATE, rate)
    mic[second_half] += np.resize(near, len(mic[second_half]))
    mic[1000], ref[2000] = np.nan, np.inf
    expected = Engine(load_model(model), rate, ref_channels=channels, suppress=suppress).process(mic, ref)
    output = run(build, model, mic, ref, "clean", rate, channels, int(suppress))
    assert np.abs(expected).max() > 0.01, "silence would agree with anything"
    np.testing.assert_allclose(output, expected, atol=1e-4, equal_nan=False)


@pytest.mark.parametrize(("model", "rate", "channels"), [("default", 44100, 2), ("kalman", 8000, 1)])
def test_steps_of_the_delay_are_followed_within_bounds(run, model, rate, channels):
    ref = np.stack([talk(2, seed, rate) for seed in range(channels)], axis=1)
    delays_s = [0.1, 0.1, 0.1, 0.1, 0.103, 0.083, 0.2, 0.2]
    mic = np.concatenate([np.split(heard(ref[:, 0], s, rate=rate), 8)[n] for n, s in enumerate(delays_s)])
    output = run("address", model, mic, ref, "clean", rate, channels, 0)
    assert quieter_db(mic, output, 1.35, 1.5, rate=rate) > 10


@pytest.mark.parametrize(("frame_ms", "hop_ms", "taps"), [(4, 2, 8), (12, 4, 1), (128, 64, 2)])
def test_the_shortest_and_longest_frames_and_filters_stay_within_bounds(run, tmp_path, frame_ms, hop_ms, taps):
    model = load_model("kalman")
    stft = replace(model.config.stft, frame_ms=frame_ms, hop_ms=hop_ms)
    config = replace(model.config, stft=stft, filter=replace(model.config.filter, taps=taps))
    save_model(replace(model, config=config), path := tmp_path / "odd.safetensors")
    ref = talk(4, 0, 8000)
    mic = np.concatenate([heard(ref, 0.1, rate=8000)[:24_000], heard(ref, 0.104, rate=8000)[24_000:]])
    assert np.isfinite(run("address", path, mic, ref, "clean", 8000, 1, 0)).all()


@pytest.mark.parametrize(
    ("seed", "model"), list(enumerate(["default", "kalman", FORMAT_1, "ea-nlms", FORMAT_3] * 2)), ids=str
)
def test_random_calls_with_odd_sizes_nan_and_a_full_queue(run, seed, model):
    """The driver checks that every output is finite, and that the statistics are possible."""
    ref = talk(20, seed)
    mic = np.roll(heard(ref, 0), [1600, -2400, 22_000][seed % 3])  # In time, before its reference, or long after it.
    assert not len(run("address", model, mic, ref, "stress", seed, 150, *["combining"] * (seed in (0, 2, 6))))


@pytest.mark.parametrize("seed", range(2))
def test_playback_capture_and_stats_in_three_threads(run, seed):
    ref = talk(20, seed)
    assert not len(run("thread", "kalman", heard(ref, 0.1), ref, "threads", seed, 40))

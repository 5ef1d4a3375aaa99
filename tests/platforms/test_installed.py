"""The installed library, used through pkg-config."""

import ctypes
import os
import subprocess

import numpy as np
import pytest
import soundfile
from array_calls import array_call
from platforms.builds import PROJECT, built, installed, output_of
from platforms.example import assert_cleans_as_python_does

import unecho
from unecho._decibels import ratio_db
from unecho._runtime.models.model_file import BUNDLED_NAMES, load_model


def compiled(source, folder, *options):
    lib = installed() / "lib"
    flags = output_of(
        "pkg-config", "--cflags", "--libs", "unecho", env=os.environ | {"PKG_CONFIG_PATH": f"{lib}/pkgconfig"}
    )
    output_of(
        "cc",
        "-std=c99",
        "-Wall",
        "-Werror",
        *options,
        PROJECT / source,
        *flags.split(),
        f"-Wl,-rpath,{lib}",
        cwd=folder,
    )
    return folder / "a.out"


def test_the_example_builds_as_its_comment_says(tmp_path):
    assert_cleans_as_python_does([compiled("examples/c/clean_files.c", tmp_path)], tmp_path)


def test_bad_settings_give_a_code_and_a_message(tmp_path):
    assert "refused all" in output_of(compiled("tests/platforms/bad_settings.c", tmp_path))


@pytest.mark.parametrize("argument", [(), ("fold_mic", "true"), ("combine_mics", "false")], ids=str)
def test_the_plugin_combines_several_mics_for_a_mono_source_unless_told_to_fold(argument, tmp_path):
    spa = output_of("pkg-config", "--cflags", "libspa-0.2").replace("-I", "-isystem").split()
    program = compiled("tests/platforms/plugin_layouts.c", tmp_path, "-std=gnu11", *spa)
    mic, ref, _ = array_call(mics=3)
    done = subprocess.run(
        [program, str(len(ref)), *argument], input=mic.T.tobytes() + ref.tobytes(), stdout=subprocess.PIPE
    )
    expected = unecho.EchoCanceller(16_000, combine_mics=True).process(mic.mean(axis=1) if argument else mic, ref)
    assert ratio_db(expected, np.frombuffer(done.stdout, np.float32) - expected) > 40


def test_every_bundled_model_with_a_suppressor_is_built_in():
    lookup = ctypes.CDLL(str(installed() / "lib/libunecho.so")).unecho_built_in_model
    found = {name for name in BUNDLED_NAMES if lookup(name.encode(), ctypes.byref(ctypes.c_void_p()), None) == 0}
    assert found == {name for name in BUNDLED_NAMES if load_model(name).config.suppressor}


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("good good good", "exists already"),
        ("absent good new", "cannot open"),
        ("float good new", "no 16-bit audio"),
        ("good slow new", "sample rate"),
        ("slow slow new", "sample_rate_hz must be"),
    ],
)
def test_the_example_refuses_bad_files_and_changes_none(names, cause, tmp_path):
    for name, rate, subtype in (("good", 16_000, "PCM_16"), ("float", 16_000, "FLOAT"), ("slow", 4000, "PCM_16")):
        soundfile.write(tmp_path / name, np.full(100, 0.1), rate, subtype, format="WAV")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = subprocess.run([built("gcc") / "clean_files", *names.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and cause in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

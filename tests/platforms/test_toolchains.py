"""Every toolchain's library exports the header's names alone, and where it can be run, gives Python's output."""

import os
import re
import subprocess

import pytest
from platforms.builds import FOLDER, PROJECT, built, output_of
from platforms.example import assert_cleans_as_python_does

HEADER_NAMES = set(re.findall(r"^UNECHO_API .*?(unecho_\w+)\(", (PROJECT / "src/engine/unecho.h").read_text(), re.M))
WINE = "/usr/lib/wine"
formats = pytest.mark.parametrize(("rate", "ref_channels"), [(16_000, 1), (44_100, 2)])


@formats
@pytest.mark.parametrize("toolchain", ["gcc", "clang", "no-vectors"])
def test_linux(toolchain, rate, ref_channels, tmp_path):
    assert_cleans_as_python_does([built(toolchain) / "clean_files"], tmp_path, rate, ref_channels)


def test_arm_with_neon(tmp_path):
    build = built("arm")
    assert re.search(r"fmla\s+v\d+\.4s", output_of("aarch64-linux-gnu-objdump", "-d", build / "libunecho.so"))
    assert_cleans_as_python_does(["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", build / "clean_files"], tmp_path)


def test_32_bit_arm_with_neon(tmp_path):
    build = built("arm32")
    assert re.search(r"vmul\.f32\s+q\d", output_of("arm-linux-gnueabihf-objdump", "-d", build / "libunecho.so"))
    assert_cleans_as_python_does(["qemu-arm", "-L", "/usr/arm-linux-gnueabihf", build / "clean_files"], tmp_path)


@pytest.fixture(scope="module")
def wine():
    env = os.environ | {"WINEPREFIX": str(FOLDER / "wine"), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
    yield env
    subprocess.run([f"{WINE}/wineserver", "--kill"], env=env)  # That of this prefix alone.


@formats
def test_windows(rate, ref_channels, wine, tmp_path):
    command = [f"{WINE}/wine64", built("windows") / "clean_files.exe"]
    assert_cleans_as_python_does(command, tmp_path, rate, ref_channels, env=wine)


def test_windows_refuses_bad_settings(wine, tmp_path):
    """The engine leaves a failed model by `longjmp`, which is at its most fragile on Windows."""
    build, program = built("windows"), tmp_path / "bad_settings.exe"
    source = PROJECT / "tests/platforms/bad_settings.c"
    output_of("x86_64-w64-mingw32-gcc", source, f"-I{PROJECT}/src/engine", f"-L{build}", "-lunecho", "-o", program)
    assert "refused all" in output_of(f"{WINE}/wine64", program, cwd=build, env=wine)


def test_the_dll_exports_the_headers_names_and_needs_only_windows():
    listing = output_of("x86_64-w64-mingw32-objdump", "-p", built("windows") / "libunecho.dll")
    assert set(re.findall(r"^\t\[ *\d+\] (\w+)$", listing, re.M)) == HEADER_NAMES
    assert set(re.findall(r"DLL Name: (\S+)", listing)) == {"KERNEL32.dll", "msvcrt.dll"}


@pytest.mark.parametrize("toolchain", ["gcc", "clang", "arm"])
def test_the_shared_object_exports_the_headers_names_and_needs_only_libc(toolchain):
    library = built(toolchain) / "libunecho.so"
    assert set(output_of("nm", "--dynamic", "--defined-only", "--just-symbols", library).split()) == HEADER_NAMES
    needed = set(re.findall(r"NEEDED.*\[(\S+)\]", output_of("readelf", "--dynamic", library)))
    assert {name for name in needed if not name.startswith("ld-linux")} == {"libc.so.6", "libm.so.6"}


@pytest.mark.parametrize(("toolchain", "cpu_type"), [("macos-intel", 0x01000007), ("macos-arm", 0x0100000C)])
def test_macos_compiles_and_links(toolchain, cpu_type):
    for name in ("libunecho.dylib", "clean_files"):
        contents = (built(toolchain) / name).read_bytes()
        assert contents[:8] == bytes.fromhex("cffaedfe") + cpu_type.to_bytes(4, "little")
        assert b"_unecho_process" in contents

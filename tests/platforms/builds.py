"""The C library, built by each toolchain into `build/platforms`, where the next run finds it."""

import importlib.util
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

PROJECT = Path(__file__).parents[2]
FOLDER = PROJECT / "build" / "platforms"
PREFIX = FOLDER / "installed"


def cross(system, processor, compiler):
    return {"CMAKE_SYSTEM_NAME": system, "CMAKE_SYSTEM_PROCESSOR": processor, "CMAKE_C_COMPILER": compiler}


def zig_for_macos(processor):
    ziglang = importlib.util.find_spec("ziglang")
    assert ziglang, "needs ziglang from PyPI"
    compiler = f"{Path(ziglang.origin).with_name('zig')};cc;-target;{processor}-macos"
    # It is never run or installed, so it needs neither speed nor Apple's tool for that.
    return cross("Darwin", processor, compiler) | {"CMAKE_C_FLAGS_RELEASE": "-O1", "CMAKE_INSTALL_NAME_TOOL": "false"}


TOOLCHAINS = {
    "gcc": lambda: {"CMAKE_C_COMPILER": "gcc", "UNECHO_PIPEWIRE": "ON", "CMAKE_INSTALL_LIBDIR": "lib"},
    "clang": lambda: {"CMAKE_C_COMPILER": "clang"},
    # What MSVC would build: one variant, whose vectors are one float wide.
    "no-vectors": lambda: {"CMAKE_C_FLAGS_RELEASE": "-O1 -DUNECHO_NO_VECTORS", "UNECHO_IS_X86": ""},
    # As WebAssembly must.
    "keeps-denormals": lambda: {"CMAKE_C_FLAGS": "-DUNECHO_KEEPS_DENORMALS", "UNECHO_IS_X86": ""},
    "windows": lambda: cross("Windows", "AMD64", "x86_64-w64-mingw32-gcc"),
    "arm": lambda: cross("Linux", "aarch64", "aarch64-linux-gnu-gcc"),
    "arm32": lambda: cross("Linux", "arm", "arm-linux-gnueabihf-gcc") | {"CMAKE_C_FLAGS": "-mfpu=neon"},
    "macos-arm": lambda: zig_for_macos("aarch64"),
    "macos-intel": lambda: zig_for_macos("x86_64"),
}


def output_of(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def build_in(folder, **settings):
    settings |= {"Python_EXECUTABLE": sys.executable}
    output_of("cmake", "-S", PROJECT, "-B", folder, "-G", "Ninja", *(f"-D{k}={v}" for k, v in settings.items()))
    output_of("cmake", "--build", folder)
    return folder


@cache
def built(toolchain):
    launcher = shutil.which("ccache") if not toolchain.startswith("macos") else None  # Zig has its own cache.
    settings = {"CMAKE_INSTALL_PREFIX": PREFIX, "CMAKE_C_COMPILER_LAUNCHER": launcher or ""}
    return build_in(FOLDER / toolchain, **settings, **TOOLCHAINS[toolchain]())


@cache
def installed():
    """The prefix that holds GCC's library and plugin."""
    output_of("cmake", "--install", built("gcc"))
    return PREFIX

"""Builds the kernels: one source, compiled once for each instruction set that is chosen among at run time."""

import os
import sysconfig
from glob import glob

from setuptools import Extension, setup

PLATFORM = sysconfig.get_platform()
# A Mac's Python may be built for both processors; ARCHFLAGS then says which this build is for.
IS_X86 = (os.environ.get("ARCHFLAGS") or PLATFORM).endswith(("x86_64", "amd64")) and "arm64" not in os.environ.get(
    "ARCHFLAGS", ""
)
if PLATFORM.startswith("win"):
    COMMON = ["/std:c11", "/O2"]
    WIDER = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
else:
    # No fast-math: the kernels rely on NaN comparing false, and on additions staying in order.
    COMMON = ["-std=c11", "-O3", "-g0", "-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
    COMMON += ["-fno-wrapv"]  # Python's own flags turn it on, and it keeps indexed loops from vectorising.
    if "gcc" in os.environ.get("CC", sysconfig.get_config_var("CC")) and PLATFORM.startswith("linux"):
        # Each of these passes would undo a loop that was shaped to vectorise.
        COMMON += ["-fno-tree-loop-distribute-patterns", "-fno-loop-unroll-and-jam", "-fno-loop-interchange"]
    if IS_X86:  # GCC 12 otherwise spills into MMX registers, which turns NumPy's next long double into NaN.
        COMMON += ["-mno-mmx"]
    AVX2 = ["-mavx2", "-mfma"]
    WIDER = {"avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-mprefer-vector-width=512"]}
VARIANTS = {"baseline": [], **(WIDER if IS_X86 else {})}

setup(
    ext_modules=[
        Extension(
            f"unecho._kernels.{name}",
            [f"src/kernels/variant_{name}.c"],
            depends=sorted(glob("src/kernels/**/*.h", recursive=True)),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=COMMON + flags,
            py_limited_api=True,
        )
        for name, flags in VARIANTS.items()
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

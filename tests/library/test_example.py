"""The one quick check of the C library. `scripts/check_platforms` has the rest."""

import shutil
import sys

import pytest
from platforms.builds import build_in
from platforms.example import assert_cleans_as_python_does


@pytest.mark.skipif(
    sys.platform != "linux" or not all(map(shutil.which, ("cmake", "ninja"))), reason="needs CMake, Ninja"
)
def test_the_c_example_gives_pythons_output(tmp_path):
    build = build_in(tmp_path / "build", CMAKE_BUILD_TYPE="Debug", UNECHO_IS_X86="")  # One variant builds soonest.
    assert_cleans_as_python_does([build / "clean_files"], tmp_path)

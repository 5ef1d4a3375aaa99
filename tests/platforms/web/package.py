"""The npm package as a user gets it: packed, and installed outside the checkout."""

import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from platforms.builds import PROJECT, output_of

from unecho._decibels import ratio_db

ROUNDING_DB = 65  # The 16-bit layers round their inputs, so the last bit of a float can grow to one of theirs.
WEB = PROJECT / "web"
HERE = Path(__file__).parent
_scratch = tempfile.TemporaryDirectory()


@cache
def tarball():
    name = output_of("npm", "pack", "--silent", "--pack-destination", _scratch.name, cwd=WEB).split()[-1]
    return Path(_scratch.name) / name


def install_in(folder, *other_packages):
    folder.mkdir(exist_ok=True)
    (folder / "package.json").write_text('{"type": "module"}')
    output_of("npm", "install", "--no-audit", "--no-fund", tarball(), *other_packages, cwd=folder)
    return folder


@cache
def user_project():
    return install_in(Path(_scratch.name) / "project")


def in_node(script, *flags, **arrays):
    """Runs `script` with the package's names and `arrays` in scope. Returns its `output` array, and what it printed."""
    folder = user_project()
    lines = ['import fs from "node:fs";', 'import { EchoCanceller, cancel } from "unecho";', "let output = [];"]
    for name, array in arrays.items():
        array.tofile(folder / name)
        kind = {"float32": "Float32Array", "int16": "Int16Array"}[array.dtype.name]
        lines.append(f'const {name} = new {kind}(new Uint8Array(fs.readFileSync("{name}")).buffer);')
    lines += [script, 'fs.writeFileSync("output", Float32Array.from(output));']
    printed = output_of("node", *flags, "--input-type=module", "--eval", "\n".join(lines), cwd=folder)
    return np.fromfile(folder / "output", np.float32), json.loads(printed or "null")


def assert_same(output, expected, least_db=ROUNDING_DB):
    assert np.std(expected) > 0.01, "silence would agree with anything"
    agreement_db = ratio_db(expected.ravel(), output - expected.ravel())
    print(f"the difference from Python's output is {agreement_db:.0f} dB under it")
    assert agreement_db > least_db

"""The npm package as a user gets it: packed, and installed outside the checkout."""

import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from platforms.builds import PROJECT, output_of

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

"""Writes the model files that have a suppressor as C, for built_in.h. It needs only the standard library.

python embed_models.py OUTPUT.c MODEL.safetensors...
"""

import json
import math
import struct
import sys
from pathlib import Path
from types import ModuleType

# An empty stand-in for the package, whose own `__init__` needs NumPy and the engine that is yet to be built.
sys.modules["unecho"] = ModuleType("unecho")
sys.modules["unecho"].__path__ = [str(Path(__file__).resolve().parents[1] / "unecho")]

from unecho._runtime.models.config import ModelConfig  # noqa: E402
from unecho._runtime.models.flat import packed_config, weight_shapes  # noqa: E402
from unecho._runtime.models.migration import FORMAT_VERSION, migrated_config, migrated_tensors  # noqa: E402
from unecho._runtime.models.settings import parse_settings  # noqa: E402


def read_model(path: Path) -> tuple[ModelConfig, bytes]:
    """A safetensors file is the length of a JSON header, that header, and the tensors' little-endian bytes."""
    contents = path.read_bytes()
    data_start = 8 + int.from_bytes(contents[:8], "little")
    header = json.loads(contents[8:data_start])
    own = json.loads(header.pop("__metadata__")["unecho"])
    floats = {name: entry["data_offsets"] for name, entry in header.items() if entry["dtype"] == "F32"}
    tensors = {name: contents[data_start + start : data_start + end] for name, (start, end) in floats.items()}
    is_earlier = own["format_version"] < FORMAT_VERSION
    config = parse_settings(ModelConfig, migrated_config(own["config"]) if is_earlier else own["config"])
    if is_earlier:
        tensors |= migrated_tensors(own["config"], config, tensors)
    shapes = weight_shapes(config)
    for name, shape in shapes.items():
        if len(tensors.get(name, b"")) != 4 * math.prod(shape):
            sys.exit(f"{path}: its weight {name!r} is not float32 {shape}")
    return config, b"".join(tensors[name] for name in shapes)


def constant(name: str, member: str, words: tuple[int, ...]) -> str:
    """As integers, which are exact and several times faster to compile than floats."""
    lines = ",\n".join(",".join(map(hex, words[at : at + 10])) for at in range(0, len(words), 10))
    return f"static const union {{ uint32_t words[{len(words)}]; {member}; }} {name} = {{{{\n{lines}}}}};\n"


def c_source(paths: list[Path]) -> str:
    parts, entries = ['#include <stdint.h>\n\n#include "built_in.h"\n'], {}
    for index, path in enumerate(paths):
        config, weights = read_model(path)
        if not config.suppressor:
            continue
        fields, count = memoryview(packed_config(config)).cast("I"), len(weights) // 4
        parts += [
            f'_Static_assert(sizeof(UnechoModelConfig) == {fields.nbytes}, "flat.py and unecho.h disagree");\n',
            constant(f"config_{index}", "UnechoModelConfig value", tuple(fields)),
            constant(f"weights_{index}", f"float values[{count}]", struct.unpack(f"<{count}I", weights)),
        ]
        entries[path.stem] = f"{{{json.dumps(path.stem)}, &config_{index}.value, weights_{index}.values, {count}}}"
    message = json.dumps(f"model must be one that is built in: {', '.join(entries)}")
    parts.append(f"BuiltIn built_ins[] = {{{', '.join([*entries.values(), '{0}'])}}};\n")
    return "\n".join([*parts, f"const char unknown_name_message[] = {message};\n"])


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(c_source([Path(name) for name in sys.argv[2:]]), encoding="ascii")

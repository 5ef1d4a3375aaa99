"""Building frozen dataclasses from parsed TOML or JSON, with errors that name the key."""

import dataclasses
import difflib
import sys
import unicodedata
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from unecho._errors import UnechoError

Settings = TypeVar("Settings")
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "a string"}


def within(default: Any, low: float, high: float) -> Any:
    """A dataclass field whose value `parse_settings` holds to a closed range."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def parse_settings(kind: type[Settings], table: Any, prefix: str = "") -> Settings:
    if not isinstance(table, dict):
        raise UnechoError(f"{prefix.rstrip('.') or 'the configuration'} must be a table, not {table!r}")
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    hints = get_type_hints(kind)
    values = {}
    for key, value in table.items():
        if key not in fields:
            close = difflib.get_close_matches(key.lower(), fields, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(fields)}"
            raise UnechoError(f"unknown key {prefix + key!r}; {advice}")
        values[key] = _parse_value(hints[key], value, prefix + key)
        low, high = fields[key].metadata.get("range", (None, None))
        if low is not None and value is not None and not low <= value <= high:
            raise UnechoError(f"{prefix}{key} must be from {low:g} to {high:g}, not {value!r}")
    return kind(**values)


def still_agrees(stored: Any, current: Any) -> bool:
    """Whether a file's settings are the current ones. A setting that is newer than the file does not count."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(still_agrees(value, current.get(key)) for key, value in stored.items())
    return bool(stored == current)


def _parse_value(hint: Any, value: Any, key: str) -> Any:
    origin, options = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return None if value is None else _parse_value(next(o for o in options if o is not NoneType), value, key)
    if origin is Literal:
        # People also type a keyword in capitals, padded, or in an East Asian keyboard's wide letters.
        keyword = unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else value
        if keyword not in options:
            raise UnechoError(f"{key} must be one of {', '.join(map(repr, options))}, not {value!r}")
        return keyword
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise UnechoError(f"{key} must be a list, not {value!r}")
        return tuple(_parse_value(options[0], item, key) for item in value)
    if hint not in _TYPE_NAMES:
        return parse_settings(hint, value, f"{key}.")
    if hint is float and isinstance(value, Real) and not isinstance(value, bool) and _is_finite(value):
        return float(value)
    if hint is int and isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if hint is float or type(value) is not hint:
        raise UnechoError(f"{key} must be {_TYPE_NAMES[hint]}, not {value!r}")
    return value


def _is_finite(number: Any) -> bool:
    """`math.isfinite` would overflow on a huge integer."""
    return abs(number) <= sys.float_info.max

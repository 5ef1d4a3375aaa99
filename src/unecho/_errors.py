"""The one error that unecho raises for input it cannot use."""

import importlib.util


class UnechoError(ValueError):
    """Bad audio, settings or files. The message is one line and names the cause."""


def require_extra(extra: str, *modules: str) -> None:
    """Raise with the install command unless every one of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise UnechoError(f"this needs {module}, from the '{extra}' extra: pip install 'unecho[{extra}]'")

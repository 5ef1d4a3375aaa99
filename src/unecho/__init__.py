"""unecho removes a loudspeaker's echo from a microphone signal and keeps the person's voice."""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from unecho._errors import UnechoError
    from unecho._runtime.cancel import cancel
    from unecho._runtime.stream.canceller import EchoCanceller
    from unecho._runtime.stream.stats import Stats
else:
    # Imported on first use, so that the command can answer Ctrl-C before NumPy has loaded.
    _HOMES = {
        "EchoCanceller": "unecho._runtime.stream.canceller",
        "Stats": "unecho._runtime.stream.stats",
        "UnechoError": "unecho._errors",
        "cancel": "unecho._runtime.cancel",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'unecho' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = ["EchoCanceller", "Stats", "UnechoError", "cancel"]

"""How commands end on Ctrl-C, on `kill`, and when their terminal closes."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

from unecho._files.inputs import Inputs

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # The last is Ctrl-Break, which only Windows has.


@contextmanager
def stop_on_signal(on_stop: Callable[[], None]) -> Iterator[threading.Event]:
    """The first signal calls `on_stop`. After it only Ctrl-C counts: a closing terminal sends its signal twice."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        if not stop.is_set():
            stop.set()
            on_stop()
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    with ExitStack() as stack:
        for name in _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):  # as under `nohup`
                stack.callback(signal.signal, number, signal.signal(number, handle))
        yield stop


def interrupt() -> None:
    raise KeyboardInterrupt


def end_pipes_on_signal(inputs: Inputs) -> AbstractContextManager[threading.Event]:
    """If the mic is a pipe, a signal is the end of its audio, so that the output is finished as usual."""

    def end_pipes() -> None:
        with open(os.devnull, "rb") as nothing:
            for source in (inputs.mic, inputs.ref):
                if isinstance(source.origin, int):
                    os.dup2(nothing.fileno(), source.origin)

    return stop_on_signal(end_pipes) if inputs.mic.is_pipe else nullcontext(threading.Event())

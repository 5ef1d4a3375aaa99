"""The `unecho` command. Each subcommand is one function, in a module of its name."""

import io
import os
import signal
import sys
import threading
from collections.abc import Sequence

EXIT_INTERRUPTED = 128 + signal.SIGINT  # as shells report it


def main(args: Sequence[str] | None = None) -> int:
    """Run the command line, by default that of this process, and return its exit status."""
    # During an import, Ctrl-C would end in a traceback, or be turned into another error.
    is_ours = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, _leave_at_once) if is_ours else None
    try:
        from unecho._cli.app import app
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, previous)

    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it has a code page that lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Typer would treat arguments as patterns on Windows, and take "call[1].wav" for "call1.wav".
        app(args, prog_name="unecho", windows_expand_args=False)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    return 0


def _leave_at_once(*_: object) -> None:
    os.write(2, b"interrupted\n")
    os._exit(EXIT_INTERRUPTED)

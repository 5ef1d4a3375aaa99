"""Opening what `cancel` and `inspect` are given."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from unecho._errors import UnechoError
from unecho._files.container import SoundTrack
from unecho._files.inputs import Inputs, Selection, select_inputs
from unecho._files.reading import open_file, open_pipe
from unecho._files.source import Source
from unecho._runtime.limits import check_sample_rate

STANDARD_STREAM = "-"
_WINDOWS_PIPES = "\\\\.\\pipe\\"


@contextmanager
def opened_inputs(
    mic: str, ref: str | None, selection: Selection, rate_hz: int | None, channels: int | None
) -> Iterator[Inputs]:
    """`rate_hz` and `channels` describe raw input."""
    if mic == ref == STANDARD_STREAM:
        raise UnechoError("stdin can be only one input: send mic and reference as its channels, and leave out REF")
    if ref is not None and selection.ref_channels:
        raise UnechoError("--ref-channel is for one input that holds both mic and reference: leave out REF")
    raw = None
    if rate_hz is not None:
        check_sample_rate(rate_hz, "--rate")
        raw = SoundTrack(rate_hz, channels or (2 if ref is None else 1))
    with ExitStack() as stack:
        first = _open(mic, raw, stack)
        yield select_inputs(first, None if ref is None else _open(ref, raw, stack), selection)


def is_named_pipe(name: str) -> bool:
    """Also true of the shell's `<(command)`. On Windows, asking a pipe for its status would use up its connection."""
    return name.replace("/", "\\").lower().startswith(_WINDOWS_PIPES) or Path(name).is_fifo()


def _open(name: str, raw: SoundTrack | None, stack: ExitStack) -> Source:
    if name == STANDARD_STREAM:
        if sys.stdin.isatty():
            raise UnechoError("stdin is a terminal: pipe audio into it, or name a file")
        return open_pipe(sys.stdin.buffer, "stdin", raw, stack)
    if is_named_pipe(name):
        return open_pipe(stack.enter_context(Path(name).open("rb")), name, raw, stack)
    return open_file(Path(name), raw)

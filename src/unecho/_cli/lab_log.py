"""The lab logs what it finds, for callers in Python. Its commands print that."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from unecho._cli.console import tell


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def telling_the_log() -> Iterator[None]:
    logger, teller = logging.getLogger("unecho"), _Teller()
    level = logger.level
    logger.addHandler(teller)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(teller)
        logger.setLevel(level)

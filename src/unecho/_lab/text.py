"""Reading text files as people's editors save them."""

from pathlib import Path

from unecho._errors import UnechoError


def read_lines(path: Path) -> list[str]:
    """UTF-8, or UTF-16 with a byte-order mark, and any line ends. A code page cannot be told, so it is refused."""
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines()
    except UnicodeDecodeError:
        raise UnechoError(f"{str(path)!r} is not UTF-8 text; save it as UTF-8") from None
    except OSError as error:
        raise UnechoError(f"cannot read {str(path)!r}: {error.strerror}") from None

"""Showing users' text."""


def printable(text: str) -> str:
    """Escape what would break the line or steer the terminal: a file's name can hold anything."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)

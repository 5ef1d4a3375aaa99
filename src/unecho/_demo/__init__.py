"""The scene that `unecho demo` cancels, and its two synthetic voices."""

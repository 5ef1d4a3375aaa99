"""`python -m unecho` is the `unecho` command."""

from unecho._cli import main

if __name__ == "__main__":
    raise SystemExit(main())

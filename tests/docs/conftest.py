from cli.conftest import recording, run  # noqa: F401

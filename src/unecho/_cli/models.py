"""`unecho models`: what `--model` can name."""

from rich.console import Console
from rich.table import Column, Table

from unecho._runtime.models.model_file import BUNDLED_NAMES, load_model


def models() -> None:
    """List the bundled models."""
    table = Table("Name", Column("Parameters", justify="right"), "Description", box=None, pad_edge=False)
    for name in BUNDLED_NAMES:
        model = load_model(name)
        table.add_row(name, f"{model.parameter_count:,}", model.description)
    Console(markup=False, highlight=False).print(table)

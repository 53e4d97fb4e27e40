"""What all tables have in common."""

from rich import box
from rich.table import Table

from fogmarket.cli.terminal import plain

ROUTINE_STATES = {
    "Satiated": "at its cap",
    "BudgetLimited": "budget spent",
    "SchemeLimited": "its share",
}


def table(*columns: str) -> Table:
    """A column whose heading starts with > is aligned to the right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        right = column.startswith(">")
        result.add_column(
            plain(column.removeprefix(">")), justify="right" if right else "left", overflow="fold"
        )
    return result

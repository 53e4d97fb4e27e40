"""Tables that give way to a narrow terminal, and never break a name or a number.

A table that is too wide first drops its optional columns. Then each row's name moves to a line of
its own. If that is not enough, the columns that are left over follow as a second table.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from fogmarket.cli.terminal import UNLIMITED, plain

ROUTINE_STATES = {
    "Satiated": "at its cap",
    "BudgetLimited": "budget spent",
    "SchemeLimited": "its share",
    "TeamLimited": "at its limit",
}
_GAP = 2
_SHORT_NAME = 12


def is_wide(out: Console) -> bool:
    """Whether every row and column was asked for."""
    return out.width == UNLIMITED


@dataclass
class _Column:
    heading: list[Text]
    right: bool
    optional: bool
    width: int


class Listing:
    """In front of a heading, ? makes the column optional, and > aligns it to the right."""

    def __init__(self, *headings: str) -> None:
        self._columns = []
        for heading in headings:
            marked = heading.removeprefix("?")
            lines = [plain(line, "bold") for line in marked.removeprefix(">").split("\n")]
            width = max(line.cell_len for line in lines)
            self._columns.append(_Column(lines, marked.startswith(">"), marked != heading, width))
        self.rows: list[list[Text]] = []

    def add_row(self, *cells: Text | str) -> None:
        """A row may be shorter than the table."""
        row = [each if isinstance(each, Text) else plain(each) for each in cells]
        row = [
            Text(each.plain.replace("\n", r"\n"), each.style) if "\n" in each.plain else each
            for each in row
        ]
        for column, cell in zip(self._columns, row, strict=False):
            column.width = max(column.width, cell_len(cell.plain))
        self.rows.append(row + [Text()] * (len(self._columns) - len(row)))

    def fits(self, out: Console) -> bool:
        return self._width(list(range(1, len(self._columns))), self._columns[0].width) <= out.width

    def print(self, out: Console) -> None:
        shown, name_width = list(range(1, len(self._columns))), self._columns[0].width
        for index in reversed(shown.copy()):
            if self._columns[index].optional and self._width(shown, name_width) > out.width:
                shown.remove(index)
        if (spare := out.width - self._width(shown, 0)) < name_width:
            named = [row[0].cell_len for row in self.rows if any(cell.plain for cell in row[1:])]
            fitting = [width for width in named if width <= max(spare, _SHORT_NAME)]
            name_width = max([*(line.cell_len for line in self._columns[0].heading), *fitting])
        parts: list[list[int]] = [[]]
        for index in shown:
            if parts[-1] and self._width([*parts[-1], index], name_width) > out.width:
                parts.append([])
            parts[-1].append(index)
        for part in parts:
            rule = "-" if out.options.ascii_only else "\u2500"
            out.print(Text("\n").join(self._lines(part, name_width, rule)), soft_wrap=True)
            out.print()

    def _width(self, columns: list[int], name_width: int) -> int:
        return name_width + sum(self._columns[index].width + _GAP for index in columns)

    def _lines(self, columns: list[int], name_width: int, rule: str) -> Iterator[Text]:
        def line(row: list[Text]) -> Text:
            text = Text.assemble(row[0], " " * (name_width - row[0].cell_len))
            for index in columns:
                column, cell = self._columns[index], row[index]
                padding = " " * (column.width - cell.cell_len)
                text.append_text(
                    Text.assemble(
                        " " * _GAP, *((padding, cell) if column.right else (cell, padding))
                    )
                )
            text.rstrip()
            return text

        height = max(len(self._columns[index].heading) for index in (0, *columns))
        padded = [[Text()] * height + column.heading for column in self._columns]
        for level in range(-height, 0):
            yield line([heading[level] for heading in padded])
        yield Text(rule * self._width(columns, name_width))
        for row in self.rows:
            if row[0].cell_len <= name_width:
                yield line(row)
                continue
            yield row[0]
            if any(row[index].plain for index in columns):
                yield line([Text(), *row[1:]])

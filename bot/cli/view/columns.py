"""A table that shows as many of its columns as the terminal has room for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from rich.cells import cell_len
from rich.text import Text

T = TypeVar("T")

_GAP = "  "


@dataclass(frozen=True)
class Column(Generic[T]):
    header: str
    cell: Callable[[T], str | Text]
    # Where room is short, the highest ranks go first; rank 0 always stays.
    rank: int = 0
    left: bool = False
    # Keeps a column from changing its width with every figure.
    least_width: int = 0


def fit_columns(columns: Sequence[Column[T]], rows: Sequence[T], width: int) -> list[Text]:
    cells = [[Text(c.header, "bold"), *(Text.assemble(c.cell(r)) for r in rows)] for c in columns]
    widths = [
        max(column.least_width, *(cell_len(cell.plain) for cell in each))
        for column, each in zip(columns, cells, strict=True)
    ]
    shown = list(range(len(columns)))
    for rank in sorted({column.rank for column in columns} - {0}, reverse=True):
        if sum(widths[index] + len(_GAP) for index in shown) - len(_GAP) > width:
            shown = [index for index in shown if columns[index].rank != rank]
    for index in shown:
        for cell in cells[index]:
            cell.align("left" if columns[index].left else "right", widths[index])
    return [Text(_GAP).join(line) for line in zip(*(cells[index] for index in shown), strict=True)]

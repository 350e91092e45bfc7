"""Output files: whole or not at all, and CSV that a spreadsheet cannot mistake for formulas."""

import csv
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Final, TextIO

from bot.domain.events import Fill
from bot.domain.units import iso_time

Cell = str | int | float | Decimal | None
WriteRow = Callable[[Iterable[Cell]], object]

FILL_COLUMNS: Final = ("time", "pair", "venue", "side", "price", "size", "fee_usd", "trade_id")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """What stood at `path` stays until the new file is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Of files and folders, at any depth."""
    return sorted({each for path in paths for each in (path, *path.rglob("*")) if each.is_file()})


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


@contextmanager
def csv_file(path: Path, columns: Sequence[str]) -> Iterator[WriteRow]:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        yield lambda row: writer.writerow(map(_cell, row))


def _cell(value: Cell) -> Cell:
    if isinstance(value, Decimal):
        return f"{value.normalize():f}" if value else "0"
    if not isinstance(value, str):
        return value
    # The csv module leaves a lone carriage return unquoted, and it would start a new row.
    text = value.replace("\r", " ")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def fill_row(fill: Fill) -> tuple[Cell, ...]:
    return (
        iso_time(fill.venue_time),
        fill.pair,
        fill.leg.value,
        fill.side.label,
        fill.price,
        fill.size,
        fill.fee_usd,
        fill.trade_id,
    )

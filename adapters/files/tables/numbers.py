"""Numbers as any country's spreadsheet writes them. A file has one decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Final

from msgspec import Meta
from msgspec.json import Decoder

from adapters.files.tables.cells import MISSING, CellError, all_at_once, cell_by_cell, tidy

_SIGNED: Final = Decoder(list[float])
_AMOUNTS: Final = Decoder(list[Annotated[float, Meta(ge=0)]])
_DECORATION: Final = str.maketrans("−", "-", " '’\ufffd$€£¥")
# These read as a decimal and as a thousand alike: 1.234 and 1,234.
_EITHER: Final = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH: Final = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(?:[1-9]\d{{0,2}}(?:\{group}\d{{3}})+|\d*)"
        rf"(?:\{mark}\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class NumberParser:
    def __init__(self, delimiter: str) -> None:
        # None until a cell shows which it is.
        self.mark: str | None = None
        self._point_is_usual = delimiter != ";"

    def learn(self, cells: Iterable[str]) -> None:
        """Takes the mark from the first cell that can be read in one way only."""
        for cell in cells:
            if "." in cell or "," in cell:
                text = _bare(tidy(cell))
                marks = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(text)]
                if len(marks) == 1:
                    self.mark = marks[0]
                    return

    def signed(self, cells: Sequence[str]) -> list[float | None]:
        """None is a missing value."""
        return self._plain(_SIGNED, cells) or cell_by_cell(self._read, cells)

    def amounts(self, cells: Sequence[str]) -> list[float | None]:
        """Prices and sizes, which are never negative."""
        return self._plain(_AMOUNTS, cells) or cell_by_cell(self._read_amount, cells)

    def _plain(self, decoder: Decoder[list[Any]], cells: Sequence[str]) -> list[Any] | None:
        if self.mark != "." and "." in "".join(cells):
            return None
        if self.mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        return all_at_once(decoder, cells)

    def _read_amount(self, cell: str) -> float | None:
        value = self._read(cell)
        if value is not None and value < 0:
            raise CellError("is below zero. Correct it, or delete the row.")
        return value

    def _read(self, cell: str) -> float | None:
        if cell.lower() in MISSING:
            return None
        text = _bare(cell)
        if self.mark is None and _EITHER.fullmatch(text) and not self._is_usual(text):
            raise CellError(
                "may be a decimal or a number of thousands, and no other cell says which. "
                "Save the file with decimal points, commas between columns and no digit grouping."
            )
        mark = self.mark or "."
        if _WRITTEN_WITH[mark].fullmatch(text):
            plain = text.replace(",", "") if mark == "." else text.replace(".", "")
            value = float(plain.replace(",", "."))
            if math.isfinite(value):
                return value / 100 if cell.endswith("%") else value
        elif any(form.fullmatch(text) for form in _WRITTEN_WITH.values()):
            raise CellError(f"is not written with the decimal mark of the rest, '{mark}'. Use one.")
        raise CellError("is not a number. Correct it, or delete the row.")

    def _is_usual(self, text: str) -> bool:
        return self._point_is_usual and "." in text


def _bare(cell: str) -> str:
    text = cell.translate(_DECORATION).removesuffix("%")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text

"""Puts a table's rows in time order, through a temporary file, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import neg
from typing import IO, Any, Final

from adapters.files.tables.values import Columns
from bot.domain.errors import RunError

Row = tuple[Any, ...]

_CELLS_IN_MEMORY: Final = 600_000
_PAGE_ROWS: Final = 250
_BLOCK_ROWS: Final = 2000


def in_time_order(blocks: Iterator[Columns], *, newest_first: bool) -> Iterator[Columns]:
    """Rows of one time keep their order, or have it reversed with the rest of the file."""
    first = next(blocks, None)
    if first is None:
        return
    roles = list(first)
    rows = chain.from_iterable(
        zip(
            block["time"],
            map(neg, block["line"]) if newest_first else block["line"],
            *(block[role] for role in roles),
            strict=True,
        )
        for block in chain([first], blocks)
    )
    try:
        with tempfile.TemporaryFile() as spill:
            runs = []
            while run := sorted(islice(rows, _CELLS_IN_MEMORY // len(roles))):
                runs.append(_read_back(spill, _write(spill, run)))
            merged = heapq.merge(*runs)
            while block_rows := list(islice(merged, _BLOCK_ROWS)):
                yield dict(zip(roles, list(zip(*block_rows, strict=True))[2:], strict=True))
    except OSError as error:
        raise RunError(
            f"cannot sort a file in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space there, or point TMPDIR at another folder."
        ) from None


def _write(spill: IO[bytes], run: list[Row]) -> list[int]:
    offsets = []
    for start in range(0, len(run), _PAGE_ROWS):
        offsets.append(spill.tell())
        pickle.dump(run[start : start + _PAGE_ROWS], spill)
    return offsets


def _read_back(spill: IO[bytes], offsets: Iterable[int]) -> Iterator[Row]:
    for offset in offsets:
        spill.seek(offset)
        yield from pickle.load(spill)

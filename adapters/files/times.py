"""Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by their size."""

import re
from decimal import Decimal
from typing import Final

from bot.domain.units import SECOND

# 2001 to 2100. No time in these years can be taken for one in another unit.
EARLIEST: Final = 10**9 * SECOND
LATEST: Final = 4_102_444_800 * SECOND

_NUMBER: Final = re.compile(r"\d{1,20}(\.\d{0,30})?([eE]\+?\d\d?)?", re.ASCII)
_GROUPED: Final = re.compile(r"\d{1,3}([ ,.'])\d{3}(?:\1\d{3}){2,}(?:$|(?!\1)[.,])")


def unit_of(count: int | Decimal) -> int | None:
    """In nanoseconds; None if the count is no time of ours."""
    for unit in (10**6, 1, 1000, SECOND):
        if EARLIEST <= count * unit < LATEST:
            return unit
    return None


def epoch_ns(value: object) -> int:
    """Exact, whether it is given as text or as a number. Raises `ValueError`."""
    count = value if type(value) is int else count_in(str(value))
    if count is None or (unit := unit_of(count)) is None:
        raise ValueError(f"{value} is not a time since 1970")
    return int(count * unit)


def count_in(text: str) -> Decimal | None:
    """A number as long as a time is, whose separators can therefore be read in one way only."""
    if grouped := _GROUPED.match(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return Decimal(text) if _NUMBER.fullmatch(text) else None

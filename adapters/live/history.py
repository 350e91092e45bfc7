"""Reads all of a history that a venue gives out in windows and pages."""

from collections.abc import Awaitable, Callable, Hashable, Iterator
from typing import Final

from adapters.live.failures import NoAnswerError
from adapters.live.values import Json
from bot.domain.units import DAY, MILLISECOND

# The first millisecond, and the last unless it runs to the present.
Period = tuple[int, int | None]

_WEEK_MS: Final = 7 * DAY // MILLISECOND
# No venue here keeps more for all of its histories.
KEPT: Final = 89 * DAY


def weeks(since: int, now: int) -> Iterator[Period]:
    """The last is open-ended."""
    start = max(since, now - KEPT) // MILLISECOND
    # A day's slack, so that the open week reaches the present even by a clock that is off.
    while start + _WEEK_MS < (now + DAY) // MILLISECOND:
        end = min(start + _WEEK_MS - 1, now // MILLISECOND - _WEEK_MS // 2)
        yield start, end
        start = end + 1
    yield start, None


async def pages(
    fetch: Callable[[int], Awaitable[list[Json]]],
    start_ms: int,
    full: int,
    identity: Callable[[Json], Hashable],
    pace: Callable[[], Awaitable[None]],
    largest: int = 0,
) -> list[Json]:
    """Oldest first. A page may end within a millisecond, so the next begins with that one.

    A page of `full` rows may have more behind it. `largest` is for pages that can be longer.
    """
    rows: dict[Hashable, Json] = {}
    while True:
        page = await fetch(start_ms)
        rows |= {identity(row): row for row in page}
        if len(page) < full:
            return sorted(rows.values(), key=lambda row: row["time"])
        last_ms = max(row["time"] for row in page)
        if last_ms < start_ms:
            raise ValueError("a page from before the time asked for")
        if last_ms == start_ms and len(page) >= (largest or full):
            raise NoAnswerError("has more rows in one millisecond than a page holds")
        start_ms = max(last_ms, start_ms + 1)
        await pace()

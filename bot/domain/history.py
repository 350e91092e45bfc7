"""Recent mids by venue time, to line a trade up with the book that it really met."""

from bisect import bisect_left, bisect_right
from typing import Final

from bot.domain.units import MINUTE

_KEPT_NS: Final = 2 * MINUTE
_MOST_KEPT: Final = 100_000


class MidHistory:
    """Holds each change of the last two minutes. Asked about earlier, it gives the oldest."""

    def __init__(self) -> None:
        # 0.0 until there is a book.
        self.latest = 0.0
        self._times: list[int] = []
        self._mids: list[float] = []

    def add(self, venue_time: int, mid: float) -> None:
        if mid == self.latest:
            return
        times = self._times
        times.append(venue_time if not times or venue_time > times[-1] else times[-1])
        self._mids.append(mid)
        self.latest = mid

    def before(self, venue_time: int) -> float:
        """The mid strictly before: a book stamped with a trade's own time already shows it."""
        index = bisect_left(self._times, venue_time)
        return self._mids[index - 1 if index else 0] if self._mids else 0.0

    def at(self, venue_time: int) -> float:
        index = bisect_right(self._times, venue_time)
        return self._mids[index - 1 if index else 0] if self._mids else 0.0

    def covers(self, venue_time: int) -> bool:
        """Whether `before` has a real answer for this time."""
        return bool(self._times) and self._times[0] < venue_time

    def forget_old(self) -> None:
        times = self._times
        if times:
            old = max(bisect_right(times, times[-1] - _KEPT_NS) - 1, len(times) - _MOST_KEPT)
            if old > 0:
                del times[:old], self._mids[:old]

"""Recent mids by venue time, to line a trade up with the book that it really met."""

from bisect import bisect_left, bisect_right
from typing import Final

from bot.domain.units import MINUTE

_KEPT_NS: Final = 2 * MINUTE
# Forgetting moves all that is kept, so it waits until so much more has gathered.
_SLACK_NS: Final = MINUTE // 2
_MOST_KEPT: Final = 100_000


class MidHistory:
    """Holds each change of the last two minutes or more. For earlier times it gives the oldest."""

    def __init__(self) -> None:
        # 0.0 until there is a book.
        self.latest = 0.0
        self._changed_at = 0
        self._times: list[int] = []
        self._mids: list[float] = []

    def add(self, venue_time: int, mid: float) -> None:
        if mid == self.latest:
            return
        if venue_time > self._changed_at or not self._times:
            self._changed_at = venue_time
        self._times.append(self._changed_at)
        self._mids.append(mid)
        self.latest = mid

    def before(self, venue_time: int) -> float:
        """The mid strictly before: a book stamped with a trade's own time already shows it."""
        if venue_time > self._changed_at:
            return self.latest
        index = bisect_left(self._times, venue_time)
        return self._mids[index - 1 if index else 0] if self._mids else 0.0

    def at(self, venue_time: int) -> float:
        if venue_time >= self._changed_at:
            return self.latest
        index = bisect_right(self._times, venue_time)
        return self._mids[index - 1 if index else 0] if self._mids else 0.0

    def covers(self, venue_time: int) -> bool:
        """Whether `before` has a real answer for this time."""
        return bool(self._times) and self._times[0] < venue_time

    def forget_old(self) -> None:
        times, kept_from = self._times, self._changed_at - _KEPT_NS
        if len(times) > _MOST_KEPT or (len(times) > 1 and times[1] <= kept_from - _SLACK_NS):
            old = max(bisect_right(times, kept_from) - 1, len(times) - _MOST_KEPT)
            del times[:old], self._mids[:old]

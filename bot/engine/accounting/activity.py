"""How a pair has spent its time, and how the price moved after its fills."""

from collections import deque
from typing import Final, NamedTuple

from bot.domain.history import MidHistory
from bot.domain.units import BP, SECOND, to_ns
from bot.engine.state import Activity

_HORIZONS_S: Final = (0.1, 0.5, 1, 5, 30, 60)
_MOST_WAITING: Final = 10_000


class RestingClock:
    """Counts the time with no quote on the book."""

    def __init__(self, now: int) -> None:
        self.quotes = 0
        self._empty_since = now
        self._empty_ns = 0

    def count(self, change: int, now: int) -> None:
        if not self.quotes:
            self._empty_ns += now - self._empty_since
        self.quotes += change
        self._empty_since = now

    def empty_ns(self, now: int) -> int:
        return self._empty_ns + (0 if self.quotes else now - self._empty_since)


class _Fill(NamedTuple):
    venue_time: int
    signed_usd: float
    mid: float


class ActivityLog:
    def __init__(self, sums: Activity, clock: RestingClock, now: int) -> None:
        self.sums = sums
        self._clock = clock
        self._until = now
        self._empty_ns = 0
        self._waiting: dict[int, deque[_Fill]] = {
            to_ns(horizon): deque(maxlen=_MOST_WAITING) for horizon in _HORIZONS_S
        }

    def catch_up(self, now: int, reason: str, lots: float, net_lots: float) -> None:
        """`reason`, `lots` and `net_lots` are those that have stood since the last call."""
        sums, seconds = self.sums, (now - self._until) / SECOND
        self._until = now
        sums.seconds += seconds
        sums.square_lot_seconds += lots**2 * seconds
        sums.square_net_lot_seconds += net_lots**2 * seconds
        empty_ns = self._clock.empty_ns(now)
        if empty_ns > self._empty_ns:
            out_s = (empty_ns - self._empty_ns) / SECOND
            sums.seconds_out[reason] = sums.seconds_out.get(reason, 0.0) + out_s
            self._empty_ns = empty_ns

    def note_fill(self, venue_time: int, signed_usd: float, mid: float) -> None:
        fill = _Fill(venue_time, signed_usd, mid)
        for fills in self._waiting.values():
            fills.append(fill)

    def read_markouts(self, mids: MidHistory, complete_until: int) -> None:
        for horizon_ns, fills in self._waiting.items():
            if not fills or fills[0].venue_time + horizon_ns > complete_until:
                continue
            key = f"{horizon_ns / SECOND:g}"
            usd, total = self.sums.markouts.get(key, (0.0, 0.0))
            while fills and fills[0].venue_time + horizon_ns <= complete_until:
                venue_time, signed_usd, mid = fills.popleft()
                usd += abs(signed_usd)
                total += signed_usd * (1 - mids.at(venue_time + horizon_ns) / mid) / BP
            self.sums.markouts[key] = (usd, total)

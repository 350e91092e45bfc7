"""The venue's clock, which may differ from ours."""

from collections.abc import Callable
from typing import TypeVar

from bot.domain.scheduler import Scheduler

T = TypeVar("T")


class VenueClock:
    def __init__(self, scheduler: Scheduler, latency_ns: int) -> None:
        self.offset_ns = 0
        self._scheduler = scheduler
        self._latency_ns = latency_ns
        self._last_id = 0

    @property
    def now(self) -> int:
        return self._scheduler.now + self.offset_ns

    @property
    def heard_at(self) -> int:
        """When, on our clock, a message that leaves the venue now arrives."""
        return self._scheduler.now + self._latency_ns

    def at(self, venue_time: int, action: Callable[[T], object], argument: T) -> None:
        self._scheduler.at(venue_time - self.offset_ns, action, argument)

    def new_id(self) -> int:
        """Rises with the clock, so that a restarted run repeats no id that a journal holds."""
        self._last_id = max(self._last_id + 1, self._scheduler.now // 1000)
        return self._last_id

"""The one queue of things due later, ordered by time and then by when they were queued."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, TypeVar

from bot.domain.units import NEVER

T = TypeVar("T")


class Scheduler:
    """Simulated parts read `now` and queue their work here; a driver decides how time passes."""

    def __init__(self, now: int) -> None:
        self.now = now
        self.next_due = NEVER
        self._queue: list[tuple[int, int, Callable[[Any], object], Any]] = []
        self._sequence = 0

    def at(self, time: int, action: Callable[[T], object], argument: T) -> None:
        self._sequence += 1
        heappush(self._queue, (time, self._sequence, action, argument))
        if time < self.next_due:
            self.next_due = time

    def run_before(self, time: int) -> None:
        """Run all that is due strictly before `time`, and what that queues; then it is `time`."""
        queue = self._queue
        while self.next_due < time:
            due, _, action, argument = heappop(queue)
            self.next_due = queue[0][0] if queue else NEVER
            if due > self.now:
                self.now = due
            action(argument)
        if time > self.now:
            self.now = time

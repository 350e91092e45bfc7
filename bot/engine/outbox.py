"""The engine's time, its timers, and all that it has to say until the driver collects it."""

from collections.abc import Callable
from typing import Final, Literal

from bot.domain.client_ids import ClientIds
from bot.domain.commands import Command
from bot.domain.errors import PerpmakerError
from bot.domain.scheduler import Scheduler
from bot.domain.sides import Leg
from bot.domain.units import NEVER, SECOND
from bot.engine.records import Notice, Record

_REPEAT_ALERT_NS: Final = 30 * SECOND


class Outbox:
    def __init__(self, now: int, session: int) -> None:
        self.now = now
        self.timers = Scheduler(now)
        self.client_ids = ClientIds(session)
        self.commands: list[Command] = []
        self.records: list[Record] = []
        self.alerts: dict[str, int] = {}
        # Requests to the engine, which it meets before it returns from the event in hand.
        self.deferred: list[Deferred] = []
        self.refresh_all = False
        self.checkpoint_now = False
        self.failure: PerpmakerError | None = None
        self._last_request = 0
        self._quiet_until: dict[tuple[str, str | None, Leg | None], int] = {}

    def request_id(self) -> int:
        self._last_request += 1
        return self._last_request

    def inform(self, code: str, detail: str, pair: str | None = None) -> None:
        self.records.append(Notice(self.now, "info", code, detail, pair))

    def alert(
        self,
        code: str,
        detail: str,
        pair: str | None = None,
        leg: Leg | None = None,
        level: Literal["warning", "error"] = "warning",
    ) -> None:
        """One alert stands for all like it in the next half minute."""
        if self.now >= self._quiet_until.get((code, pair, leg), 0):
            self._quiet_until[code, pair, leg] = self.now + _REPEAT_ALERT_NS
            self.alerts[code] = self.alerts.get(code, 0) + 1
            self.records.append(Notice(self.now, level, code, detail, pair, leg))

    def give_up(self, failure: PerpmakerError) -> None:
        """Have the engine stop in good order, and then report this."""
        self.failure = self.failure or failure
        self.refresh_all = True


class Alarm:
    """Rings once, at the earliest of the times that it has been set for."""

    def __init__(self, outbox: Outbox, action: Callable[[], None]) -> None:
        self.action = action
        self._timers = outbox.timers
        self._due = NEVER

    def set(self, time: int) -> None:
        if time < self._due:
            self._due = time
            self._timers.at(time, self._ring, time)

    def _ring(self, time: int) -> None:
        if time == self._due:
            self._due = NEVER
            self.action()


class Deferred:
    """Runs once, after the event in hand, however often it was asked for meanwhile."""

    def __init__(self, outbox: Outbox, action: Callable[[], None]) -> None:
        self._outbox = outbox
        self._action = action
        self.asked = False

    def ask(self) -> None:
        if not self.asked:
            self.asked = True
            self._outbox.deferred.append(self)

    def run(self) -> None:
        self.asked = False
        self._action()


class Backoff:
    """A wait that doubles with each failure in a row."""

    def __init__(self, first_ns: int, longest_ns: int) -> None:
        self.failures = 0
        self.until = 0
        self._first_ns = first_ns
        self._longest_ns = longest_ns

    def fail(self, now: int) -> None:
        self.until = now + min(self._first_ns << min(self.failures, 16), self._longest_ns)
        self.failures += 1

"""What every part of the engine shares: the time, timers, and the way out to the driver."""

from collections.abc import Callable
from typing import Final, Literal

from bot.domain.client_ids import ClientIds
from bot.domain.commands import Command
from bot.domain.errors import PerpmakerError
from bot.domain.offload import Offload, when_asked
from bot.domain.plugins import PluginHost, no_host
from bot.domain.scheduler import Scheduler
from bot.domain.sides import VenueId
from bot.domain.units import NEVER, SECOND
from bot.engine.records import Notice, Record

_REPEAT_ALERT_NS: Final = 30 * SECOND


class Context:
    """A part can ask for a follow-up, which the engine runs before it returns from the event."""

    def __init__(
        self,
        now: int,
        session: int,
        offload: Offload = when_asked,
        plugin_host: PluginHost = no_host,
    ) -> None:
        # The engine alone moves it on. It does so for each event, where a call would show.
        self.now = now
        self.timers: Final = Scheduler(now)
        self.client_ids: Final = ClientIds(session)
        self.offload: Final = offload
        self.plugin_host: Final = plugin_host
        self.records: Final[list[Record]] = []
        self.alerts: Final[dict[str, int]] = {}
        # By pair: its latest return in bp, given the time, for the pairs that it leads.
        self.momenta: Final[dict[str, Callable[[int], float]]] = {}
        self.commands: list[Command] = []
        self.on_first_command: Callable[[Command], None] | None = None
        self.failure: PerpmakerError | None = None
        self.has_follow_up = False
        self._deferred: list[Deferred] = []
        self._changed_venues: set[VenueId] = set()
        self._wants_checkpoint = self._stage_changed = False
        self._last_request = 0
        self._quiet_until: dict[tuple[str, str | None, VenueId | None], int] = {}

    def request_id(self) -> int:
        self._last_request += 1
        return self._last_request

    def send(self, command: Command) -> None:
        if self.on_first_command is not None and not self.commands:
            self.on_first_command(command)
        self.commands.append(command)

    def take_commands(self) -> list[Command]:
        commands, self.commands = self.commands, []
        return commands

    def record(self, record: Record) -> None:
        self.records.append(record)

    def inform(self, code: str, detail: str, pair: str | None = None) -> None:
        self.records.append(Notice(self.now, "info", code, detail, pair))

    def alert(
        self,
        code: str,
        detail: str,
        pair: str | None = None,
        venue: VenueId | None = None,
        level: Literal["warning", "error"] = "warning",
    ) -> None:
        """One alert stands for all like it in the next half minute."""
        code = str(code)
        if self.now >= self._quiet_until.get((code, pair, venue), 0):
            self._quiet_until[code, pair, venue] = self.now + _REPEAT_ALERT_NS
            self.alerts[code] = self.alerts.get(code, 0) + 1
            self.records.append(Notice(self.now, level, code, detail, pair, venue))

    def give_up(self, failure: PerpmakerError) -> None:
        """Have the engine stop in good order, and then report this."""
        self.failure, self.has_follow_up = self.failure or failure, True

    def defer(self, deferred: "Deferred") -> None:
        self._deferred.append(deferred)
        self.has_follow_up = True

    def venue_changed(self, venue: VenueId) -> None:
        """The account is reviewed, and then each market that trades on this venue decides anew."""
        self._changed_venues.add(venue)
        self.has_follow_up = True

    def request_checkpoint(self) -> None:
        self._wants_checkpoint = self.has_follow_up = True

    def stage_changed(self) -> None:
        """A market has joined the traded ones, or left them, or is about to."""
        self._stage_changed = True
        self.request_checkpoint()

    def take_stage_change(self) -> bool:
        changed, self._stage_changed = self._stage_changed, False
        return changed

    def follow_up(self, review: Callable[[set[VenueId]], None]) -> None:
        """A changed venue goes first, so that no market decides on what is out of date."""
        while self._deferred or self._changed_venues or self._stage_changed:
            if self._changed_venues or self._stage_changed:
                venues, self._changed_venues = self._changed_venues, set()
                review(venues)
            if self._deferred:
                self._deferred.pop(0).run()
        self.has_follow_up = False

    def take_checkpoint_request(self) -> bool:
        wanted, self._wants_checkpoint = self._wants_checkpoint, False
        return wanted


class Timer:
    """Fires once, at the earliest of the times that it has been set for."""

    def __init__(self, context: Context, action: Callable[[], None]) -> None:
        self._action = action
        self._timers = context.timers
        self._due = NEVER

    def set(self, time: int) -> None:
        if time < self._due:
            self._due = time
            self._timers.at(time, self._fire, time)

    def _fire(self, time: int) -> None:
        if time == self._due:
            self._due = NEVER
            self._action()


class Deferred:
    """Runs once, after the event in hand, however often it was asked for meanwhile."""

    def __init__(self, context: Context, action: Callable[[], None]) -> None:
        self._context = context
        self._action = action
        self.asked = False

    def ask(self) -> None:
        if not self.asked:
            self.asked = True
            self._context.defer(self)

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

    def reset(self, failures: int = 0) -> None:
        """Forget all but so many of the failures. A wait that has begun still stands."""
        self.failures = min(self.failures, failures)

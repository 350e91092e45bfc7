"""Drives the engine under asyncio: an event in, its commands out, and everything else later."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Final

from msgspec.structs import replace

from bot.domain.commands import Amend, Cancel, Command
from bot.domain.errors import RunError
from bot.domain.events import Book, Event, Outcome, Throttled, VenueEvent
from bot.domain.scheduler import Scheduler
from bot.domain.sides import Leg
from bot.domain.units import MILLISECOND, NEVER, SECOND
from bot.engine.engine import Engine
from bot.engine.records import Record
from bot.ports import Emit, Recordable, SimulatedVenue, Venue
from bot.runtime.clock import AnchoredClock
from bot.runtime.monitoring.timings import Step
from bot.runtime.stepping import Stepper

# An adapter may take a few turns of the loop to get a request out: journal, log and metrics wait.
_FLUSH_AFTER_S: Final = 0.005
# The loop's timers count milliseconds, and would spin on anything shorter.
_SHORTEST_WAIT_S: Final = 0.001
_SIMULATION_SLICE_S: Final = 0.002
# A head start costs a request of its own. When many markets move, those would hold the last up.
_BETWEEN_HEAD_STARTS_NS: Final = 50 * MILLISECOND
_PULLS: Final = frozenset({Amend, Cancel})

Observer = Callable[[list[Record], list[Step]], None]


class Driver(Stepper):
    """Events that come before `begin` are held until then.

    `observe` gets the engine's records and steps in batches, off the hot path. `on_crash` gets any
    exception, after which the engine hears nothing more.
    """

    def __init__(
        self, clock: AnchoredClock, observe: Observer, on_crash: Callable[[Exception], None]
    ) -> None:
        super().__init__()
        self.record: Callable[[Recordable], None] | None = None
        self.dismissed = False
        self._clock = clock
        self._observe = observe
        self._on_crash = on_crash
        self._loop = asyncio.get_running_loop()
        self._held: list[Event] = []
        self._diverted_to: Emit | None = self._held.append
        self._steps: list[Step] = []
        self._flush_is_due = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = NEVER
        # Of the event in hand: whether its first command may have a head start, and when it left.
        self._may_start_ahead = False
        self._left_at = 0
        self._next_head_start = 0

    def begin(
        self,
        engine: Engine,
        scheduler: Scheduler,
        accounts: Mapping[Leg, Venue],
        paper: Mapping[Leg, SimulatedVenue],
    ) -> None:
        self.engine, self.scheduler = engine, scheduler
        self._accounts, self._paper = {**accounts, **paper}, paper
        if accounts:
            engine.tell_first_commands(self._start_ahead)
        self._diverted_to, self.driving = None, True
        for held in self._held:
            if event := _as_of(held, scheduler.now):
                self.deliver_via_paper(event)
        self._held.clear()
        self.flush()
        self._set_timer()

    def at(self, time: int, action: Callable[[int], None]) -> None:
        self.scheduler.at(time, lambda _: action(self.scheduler.now), None)
        self._set_timer()

    def deliver_now(self, event_at: Callable[[int], Event]) -> None:
        """Deliver an event of our own, once all that is due before it has run."""
        self._run_what_is_due()
        self.deliver(event_at(self.scheduler.now if self.driving else self._clock.now()))

    def deliver(self, event: Event) -> None:
        """The hot path: nothing stands between the event, the engine and the venue."""
        if self._diverted_to:
            self._diverted_to(event)
            return
        engine = self.engine
        commands: Sequence[Command] = ()
        self._may_start_ahead = type(event) is Book and event.time >= self._next_head_start
        self._left_at = 0
        try:
            commands = engine.handle(event)
            if rest := commands[1:] if self._left_at else commands:
                self._submit(rest)
        except Exception as error:
            self._crash(error)
        self._may_start_ahead = False
        if record := self.record:
            record(event)
            for command in commands:
                record(command)
        if commands or isinstance(event, Outcome):
            self._steps.append(Step(event, commands, self._left_at or self._clock.now()))
        if not self._flush_is_due and (self._steps or engine.records):
            self._flush_is_due = True
            self._loop.call_later(_FLUSH_AFTER_S, self.flush)
        if engine.wake_ns < self._timer_due or self.scheduler.next_due < self._timer_due:
            self._set_timer()

    def _start_ahead(self, command: Command) -> None:
        """The quote that a book runs into is pulled while the engine is still at the others."""
        if self._may_start_ahead and type(command) in _PULLS:
            self._accounts[command.leg].submit([command])
            self._left_at = self._clock.now()
            self._next_head_start = self._left_at + _BETWEEN_HEAD_STARTS_NS

    def deliver_via_paper(self, event: Event) -> None:
        """A paper venue sees its market before the engine does."""
        if self._paper and self.driving and isinstance(event, VenueEvent):
            try:
                self.scheduler.run_before(event.time)
                if event.leg in self._paper:
                    self._paper[event.leg].observe(event)
            except Exception as error:
                self._crash(error)
        self.deliver(event)

    def flush(self) -> None:
        self._flush_is_due = False
        records, steps, self._steps = self.engine.records[:], self._steps, []
        self.engine.records.clear()
        try:
            self._observe(records, steps)
        except Exception as error:
            self._crash(error)

    def divert(self, to: Emit = lambda event: None) -> None:
        """The engine hears nothing more."""
        self._diverted_to, self.dismissed, self.driving = to, True, False
        if self._timer:
            self._timer.cancel()

    def _crash(self, error: Exception) -> None:
        if self.driving:
            self.divert()
        self._on_crash(error)

    def _next_due(self) -> int:
        return min(self._tick_due(), self.scheduler.next_due)

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_due = self._next_due()
        if self.driving and not self.engine.stopped and self._timer_due != NEVER:
            wait = self._clock.wall_seconds_until(self._timer_due)
            wait = max(wait, _SHORTEST_WAIT_S) if wait > 0 else 0
            self._timer = self._loop.call_later(wait, self._run_what_is_due)

    def _run_what_is_due(self) -> None:
        if not self.driving:
            return
        # Holds `deliver` back from setting a timer for each event on the way.
        self._timer_due = 0
        try:
            self._advance(self._clock.now())
        except Exception as error:
            self._crash(error)
        self._set_timer()

    def _advance(self, now: int) -> None:
        self.scheduler.run_before(now)
        # However late the timer ran, the engine is told the true time.
        if self._tick_due() <= now:
            self._tick(now)


class SimulatedDriver(Driver):
    """Steps a simulated market as a backtest does. On a slow machine it falls behind the clock."""

    def _next_due(self) -> int:
        return min(super()._next_due(), self._upcoming.time if self._upcoming else NEVER)

    def _advance(self, now: int) -> None:
        rest_at = perf_counter() + _SIMULATION_SLICE_S
        while self.driving and not self.engine.stopped and perf_counter() < rest_at:
            # One instant at a time, so that the event loop gets its turn.
            end = min(self._next_due() + 1, now)
            if not self.run_until(end):
                raise RunError("the simulated market has ended.")
            if end == now:
                return


def _as_of(event: Event, now: int) -> Event | None:
    """Of a wait that a venue asked for, only what is left of it."""
    if type(event) is Throttled:
        left_s = event.retry_after_s - (now - event.time) / SECOND
        return replace(event, time=now, retry_after_s=left_s) if left_s > 0 else None
    return replace(event, time=now)

"""Drives the engine under asyncio: an event in, its commands out, and everything else later."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from time import perf_counter
from typing import Final

from bot.domain.commands import Command
from bot.domain.events import Event, Outcome, Sweep, Tick, VenueEvent
from bot.domain.scheduler import Scheduler
from bot.domain.sides import Leg
from bot.domain.units import NEVER
from bot.engine.engine import Engine
from bot.engine.records import Record
from bot.ports import SimulatedVenue, Venue
from bot.runtime.clock import AnchoredClock
from bot.runtime.monitoring.timings import Exchange

# An adapter may take a few turns of the loop to get a request out: the bookkeeping waits.
_FILE_AFTER_S: Final = 0.005
# The loop's timers count milliseconds, and would spin on anything shorter.
_SHORTEST_WAIT_S: Final = 0.001
_SIMULATION_SLICE_S: Final = 0.002


class Driver:
    """`file` gets what was recorded and sent; `crashed` gets an exception, after which it idles."""

    def __init__(
        self,
        engine: Engine,
        clock: AnchoredClock,
        now: int,
        file: Callable[[list[Record], list[Exchange]], None],
        crashed: Callable[[Exception], None],
    ) -> None:
        self.engine = engine
        self.scheduler = Scheduler(now)
        self.venues: Mapping[Leg, Venue] = {}
        self._paper: Mapping[Leg, SimulatedVenue] = {}
        self._clock = clock
        self._file = file
        self._crashed = crashed
        self._loop = asyncio.get_running_loop()
        self._exchanges: list[Exchange] = []
        self._filing = False
        self._idle = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = NEVER

    def trade_on_paper(self, venues: Mapping[Leg, SimulatedVenue]) -> None:
        self.venues = self._paper = venues

    def now(self) -> int:
        """The time to stamp an event of our own with, once all that is due before it has run."""
        self._run_what_is_due()
        return self.scheduler.now

    def deliver(self, event: Event) -> None:
        """The hot path."""
        if self._idle:
            return
        engine = self.engine
        try:
            commands = engine.handle(event)
            if commands:
                self._submit(commands)
        except Exception as error:
            self._crash(error)
            return
        if commands or isinstance(event, Outcome):
            self._exchanges.append((event, commands, self._clock.now()))
        if not self._filing and (self._exchanges or engine.records):
            self._filing = True
            self._loop.call_later(_FILE_AFTER_S, self.file_now)
        if engine.wake_ns < self._timer_due or self.scheduler.next_due < self._timer_due:
            self._set_timer()

    def show_paper_first(self, event: Event) -> None:
        """Where a live feed's events go when the venues are on paper."""
        try:
            self.scheduler.run_before(event.time)
            if isinstance(event, VenueEvent):
                self._paper[event.leg].observe(event)
        except Exception as error:
            self._crash(error)
        if type(event) is not Sweep:
            self.deliver(event)

    def file_now(self) -> None:
        self._filing = False
        records, exchanges, self._exchanges = self.engine.records[:], self._exchanges, []
        self.engine.records.clear()
        try:
            self._file(records, exchanges)
        except Exception as error:
            self._crash(error)

    def close(self) -> None:
        self._idle = True
        if self._timer:
            self._timer.cancel()

    def _submit(self, commands: Sequence[Command]) -> None:
        if len(commands) == 1:
            self.venues[commands[0].leg].submit(commands)
        else:
            for leg, run in groupby(commands, _leg_of):
                self.venues[leg].submit(list(run))

    def _crash(self, error: Exception) -> None:
        if not self._idle:
            self.close()
            self._crashed(error)

    def _next_due(self) -> int:
        return min(self.engine.wake_ns, self.scheduler.next_due)

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_due = self._next_due()
        if not self._idle and self._timer_due != NEVER:
            wait = self._clock.wall_seconds_until(self._timer_due)
            wait = max(wait, _SHORTEST_WAIT_S) if wait > 0 else 0
            self._timer = self._loop.call_later(wait, self._run_what_is_due)

    def _run_what_is_due(self) -> None:
        if self._idle:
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
        if self.engine.wake_ns <= now:
            self.deliver(Tick(now))


class SimulatedDriver(Driver):
    """Steps a simulated market as a backtest does. On a slow machine it falls behind the clock."""

    _market: Iterator[VenueEvent]
    _coming: VenueEvent

    def play(self, market: Iterator[VenueEvent]) -> None:
        self._market, self._coming = market, next(market)

    def _next_due(self) -> int:
        return min(super()._next_due(), self._coming.time)

    def _advance(self, now: int) -> None:
        scheduler, engine = self.scheduler, self.engine
        rest_at = perf_counter() + _SIMULATION_SLICE_S
        while (due := self._next_due()) < now:
            if self._idle or engine.stopped or perf_counter() > rest_at:
                return
            if self._coming.time == due:
                event, self._coming = self._coming, next(self._market)
                self.show_paper_first(event)
            elif scheduler.next_due == due:
                scheduler.run_before(due + 1)
            else:
                scheduler.run_before(due)
                self.deliver(Tick(scheduler.now))
        scheduler.run_before(now)


def _leg_of(command: Command) -> Leg:
    return command.leg

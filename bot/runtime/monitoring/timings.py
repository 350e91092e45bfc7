"""Turns what the driver noted in passing into the latency histograms."""

import asyncio
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Final

from msgspec import Struct

from bot.domain.commands import Amend, Cancel, Command, Place
from bot.domain.events import Book, Event, Outcome, Unanswered
from bot.domain.units import SECOND
from bot.runtime.monitoring.metrics import Metrics

_MAX_IN_FLIGHT: Final = 4096
_LAG_PROBE_S: Final = 0.1


class Step(Struct, frozen=True):
    """An event, the commands that it caused, and when a venue had been handed the first."""

    event: Event
    commands: Sequence[Command]
    submitted_at: int


class Timings:
    def __init__(self, metrics: Metrics, speed: float) -> None:
        self._metrics = metrics
        self._speed = speed
        self._sent_at: dict[int, int] = {}

    def note(self, steps: Iterable[Step]) -> None:
        for step in steps:
            event, commands = step.event, step.commands
            if isinstance(event, Outcome):
                self._note_answer(event)
            elif type(event) is Book and any(type(each) in (Cancel, Amend) for each in commands):
                waited = (step.submitted_at - event.time) / self._speed
                self._metrics.tick_to_cancel.observe(waited / SECOND)
            for command in commands:
                if type(command) in (Place, Amend, Cancel):
                    self._sent_at[command.request_id] = event.time
        while len(self._sent_at) > _MAX_IN_FLIGHT:
            del self._sent_at[next(iter(self._sent_at))]

    async def probe_loop_lag(self) -> None:
        while True:
            due = perf_counter() + _LAG_PROBE_S
            await asyncio.sleep(_LAG_PROBE_S)
            self._metrics.loop_lag.observe(max(perf_counter() - due, 0))

    def _note_answer(self, outcome: Outcome) -> None:
        sent_at = self._sent_at.pop(outcome.request_id, None)
        if sent_at is not None and type(outcome) is not Unanswered:
            self._metrics.round_trip[outcome.leg].observe((outcome.time - sent_at) / SECOND)

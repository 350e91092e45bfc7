"""All simulated pairs as one endless stream of events."""

from collections.abc import Iterator

from adapters.synthetic.pair import SimulatedPair
from adapters.synthetic.processes import CommonFactor
from bot.domain.events import VenueEvent
from bot.domain.randomness import random_stream
from bot.domain.scheduler import Scheduler
from bot.ports import SimulationContext


def market_events(context: SimulationContext) -> Iterator[VenueEvent]:
    # Nothing that we do changes this market, so it runs ahead on a scheduler of its own.
    scheduler = Scheduler(context.start_time)
    factor = CommonFactor(context.start_time, random_stream(context.seed, "simulator/factor"))
    ready: list[VenueEvent] = []
    for name in context.pairs:
        SimulatedPair(name, context, scheduler, factor, ready.append)
    while context.pairs:
        yield from ready
        ready.clear()
        scheduler.run_before(scheduler.next_due + 1)

"""One market's events, fed to the daemon's learner with no trading."""

import math
from collections.abc import Callable, Iterable
from typing import Final

from bot.domain.events import (
    Book,
    BookGap,
    CurrencyRate,
    FundingRate,
    InstrumentChanged,
    Link,
    LinkChanged,
    MarketEvent,
    Trade,
    VenueEvent,
)
from bot.domain.history import MidHistory
from bot.domain.instrument import Instrument
from bot.domain.sides import CEX, DEX, Leg
from bot.domain.units import BP, MINUTE, NEVER, SECOND
from bot.engine.config import PairConfig
from bot.estimators.estimates import ModelValues
from bot.estimators.learner import Learner
from bot.estimators.running import Mean, Measured
from bot.research.calibration.lead import LeadMeter
from bot.runtime.plan import Plan

# A book that is quiet for longer is taken for a hole in the recording.
_LONGEST_QUIET: Final = 30 * SECOND
# The estimators stay this far behind the DEX's last book, so that late ones are not missed.
_MARGIN: Final = SECOND
_MOST_POINTS: Final = 1000


class Study:
    def __init__(self, pair: PairConfig, *, with_cex: bool, reaction_s: float) -> None:
        self.pair = pair
        self.mids = {leg: MidHistory() for leg in ((DEX, CEX) if with_cex else (DEX,))}
        self.learner = Learner(
            self.mids[DEX],
            self.mids.get(CEX),
            pinned=ModelValues(),
            warm_start=ModelValues(),
            markout_horizon_s=pair.markout_horizon_s,
            proxy=pair.proxy_hedge,
            forgets=False,
        )
        self.learner.reaction_s = reaction_s
        self.lead_meter = LeadMeter(self.mids[DEX], self.mids[CEX]) if with_cex else None
        self.instrument: Instrument | None = None
        self.spreads_bp = {leg: Mean() for leg in self.mids}
        self.prints = 0
        # With good books on every leg.
        self.seconds = 0
        # The markout of the latest takers at depth 1/k, by time.
        self.recent_markouts: list[tuple[int, Measured]] = []
        self._point_every_s = MINUTE // SECOND
        self._books: dict[Leg, Book] = {}
        self._cex_rate = 1.0
        # Our clock less the DEX's, and when the next second is due on ours.
        self._delay = 0
        self._due = NEVER

    def observe(self, event: VenueEvent) -> None:
        if event.time >= self._due:
            self._catch_up(event.time)
        if isinstance(event, Book):
            self._on_book(event)
        elif isinstance(event, Trade) and event.leg is DEX:
            self.prints += 1
            self.learner.on_trade(event)
        elif isinstance(event, FundingRate):
            self.learner.on_funding(event)
        elif isinstance(event, InstrumentChanged) and event.leg is DEX:
            self.instrument = event.instrument
        elif isinstance(event, CurrencyRate):
            self._cex_rate = event.rate
        elif isinstance(event, BookGap) or (
            isinstance(event, LinkChanged) and event.link is Link.MARKET and not event.up
        ):
            self._books.pop(event.leg, None)

    def _on_book(self, book: Book) -> None:
        if not 0 < book.bid <= book.ask < math.inf or book.leg not in self.mids:
            self._books.pop(book.leg, None)
            return
        self._books[book.leg] = book
        mid = (book.bid + book.ask) / 2
        if book.leg is DEX:
            self._delay = book.time - book.venue_time
            if self._due == NEVER:
                self._due = book.time
        else:
            mid /= self._cex_rate
        self.mids[book.leg].add(book.venue_time, mid)

    def _catch_up(self, now: int) -> None:
        while self._due <= now:
            books = self._books.values()
            fresh = sum(self._due - book.time <= _LONGEST_QUIET for book in books) == len(self.mids)
            venue_time = self._due - self._delay - _MARGIN
            self.learner.advance(venue_time, fresh)
            if fresh:
                self._note_second(venue_time)
            self._due = (self._due if fresh else now) + SECOND
        for history in self.mids.values():
            history.forget_old()

    def _note_second(self, venue_time: int) -> None:
        self.seconds += 1
        for leg, book in self._books.items():
            self.spreads_bp[leg].add(2 * (book.ask - book.bid) / (book.ask + book.bid) / BP, 1.0)
        if self.lead_meter:
            self.lead_meter.add_second(venue_time)
        reach = self.learner.estimates.values.reach_bp
        if reach and self.seconds % self._point_every_s == 0:
            if markout := self.learner.recent_markout_at(reach):
                self.recent_markouts.append((venue_time, markout))
            if len(self.recent_markouts) >= _MOST_POINTS:
                del self.recent_markouts[::2]
                self._point_every_s *= 2


def study_markets(
    plan: Plan, events: Iterable[VenueEvent], on_progress: Callable[[], None] = lambda: None
) -> list[Study]:
    # A move must reach us, and our cancel the DEX.
    reaction_s = sum(leg.latency_ns for leg in plan.legs.values()) / SECOND
    studies = {
        pair.name: Study(pair, with_cex=plan.cex is not None, reaction_s=reaction_s)
        for pair in plan.engine.pairs
    }
    for count, event in enumerate(events):
        if isinstance(event, MarketEvent):
            studies[event.pair].observe(event)
        else:
            for study in studies.values():
                study.observe(event)
        if count % 10_000 == 0:
            on_progress()
    for study in studies.values():
        study.learner.conclude()
    return list(studies.values())

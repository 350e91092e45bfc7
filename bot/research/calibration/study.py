"""One market's events, fed to the daemon's estimators with no trading."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Final

from bot.domain.events import Book, CurrencyRate, FundingRate, MarketEvent, Trade, VenueEvent
from bot.domain.units import BP, NEVER, SECOND
from bot.engine.checkpoint import SavedMarket
from bot.engine.config import EngineConfig, PairConfig
from bot.engine.context import Context
from bot.engine.pricing.currencies import Currencies
from bot.engine.pricing.prices import Prices
from bot.engine.strategy.estimator import Estimator
from bot.engine.venues.budget import RequestBudget
from bot.estimators.edge_sums import EdgeSums
from bot.estimators.estimates import ModelValues
from bot.estimators.learner import Learner
from bot.estimators.running import Mean
from bot.research.calibration.lead import LeadMeter
from bot.research.calibration.unsteadiness import Unsteadiness, widened
from bot.runtime.plan import Plan

_EVENTS_PER_PROGRESS: Final = 10_000


class Study:
    def __init__(
        self,
        config: EngineConfig,
        pair: PairConfig,
        requotes_per_second: float = math.inf,
        context: Context | None = None,
    ) -> None:
        self.pair = pair
        self.venues = config.venues
        # The hedge with the lowest fee, or else the first reference. Its funding is learned from.
        by_fee = sorted(pair.hedge_venues, key=lambda venue: config.venues[venue].taker_fee_bp)
        self.other_venue = next(iter((*by_fee, *pair.reference_venues)), None)
        self._requotes_per_second = requotes_per_second
        self._context = context or Context(0, 0)
        self._currencies = Currencies(config.venues)
        self._prices = Prices(config, pair, self._currencies, {})
        quoted, benchmark = self._prices.quoted, self._prices.benchmark
        self.feeds = self._prices.feeds
        # It learns and judges as the daemon would, with nothing given.
        unpinned = replace(
            pair, strategy="surface", model=ModelValues(), warm_start=ModelValues(), entry_gate=True
        )
        self.estimator = Estimator(unpinned, self._prices, SavedMarket(), self._context)
        self.estimator.configure(config, unpinned)
        # These two weigh the whole recording alike. The learner measures the market with no delay.
        self.edge_sums = EdgeSums(forgets=False)
        self.learner = Learner(
            quoted.history,
            benchmark.history if benchmark else None,
            pinned=ModelValues(),
            warm_start=ModelValues(),
            markout_horizon_s=pair.markout_horizon_s,
            proxy=pair.proxy_hedge,
            forgets=False,
        )
        if self.estimator.meter is not None:
            self.estimator.meter.also_feed(self.edge_sums)
        self._news_ns = Mean()
        self._moves, self._takers = Unsteadiness(), Unsteadiness()
        self._last_price, self._last_takers = 0.0, 0
        self.lead_meter = LeadMeter(quoted.history, benchmark.history) if benchmark else None
        self.spreads_bp = {leg: Mean() for leg in self.feeds}
        self.prints = 0
        # With good books on every venue.
        self.seconds = 0
        # The rest, and the latest detail, by the code of what was wrong.
        self.seconds_lost: Counter[str] = Counter()
        self.last_problems: dict[str, str] = {}
        self._due = NEVER

    def observe(self, event: VenueEvent) -> None:
        if event.time >= self._due:
            self._catch_up(event.time)
        self._context.now = event.time
        feed = self.feeds.get(event.leg)
        # A rate may come from a venue that only another pair uses.
        if isinstance(event, CurrencyRate):
            self._currencies.on_rate(event, event.time)
            self._prices.on_rates(event.time)
        elif feed is None:
            return
        elif isinstance(event, Book):
            self._prices.on_book(feed, event, event.bid, event.ask)
            self.estimator.on_book(feed)
            if self._due == NEVER:
                self._due = event.time + SECOND
        elif isinstance(event, Trade):
            self.estimator.on_trade(event)
            if feed is self._prices.quoted:
                self.prints += 1
                self.learner.on_trade(event)
        elif isinstance(event, FundingRate):
            if event.leg in (self.pair.quote_venue, self.other_venue):
                self.learner.on_funding(event, of_hedge=feed is not self._prices.quoted)
        else:
            self._prices.on_event(feed, event)

    @property
    def reaction_s(self) -> float:
        """From a move of the price that quotes follow, until they have followed it."""
        return (self._news_ns.value + self.estimator.latency_ns) / SECOND

    def errors(self) -> dict[str, float]:
        """The estimates' standard errors, which allow for the market being unsteady."""
        estimates = self.learner.estimates
        relative_error = max(self._moves.relative_error(), self._takers.relative_error())
        return widened(estimates.errors, estimates.values.given(), relative_error)

    def _catch_up(self, now: int) -> None:
        prices, estimator = self._prices, self.estimator
        while self._due <= now:
            self._context.now = self._due
            prices.on_second(self._due)
            problem = prices.problem(self._due)
            estimator.on_second(float(estimator.latency_ns), self._requotes_per_second, problem)
            problem = None if prices.is_only_thin(self._due) else problem
            venue_time, has_mid = prices.complete_until, prices.quoted_mid_is_current()
            self.learner.advance(venue_time, problem is None, has_mid=has_mid)
            seconds = 1
            if problem:
                # Nothing mends before the next event.
                seconds += (now - self._due) // SECOND
                self.seconds_lost[problem.code] += seconds
                self.last_problems[problem.code] = problem.detail
            else:
                self._note_second(venue_time)
            self._due += seconds * SECOND
        prices.forget_old()

    def _note_second(self, venue_time: int) -> None:
        self.seconds += 1
        for leg, feed in self.feeds.items():
            if feed.mid:
                self.spreads_bp[leg].add((feed.ask - feed.bid) / feed.mid / BP, 1.0)
        reference = self._prices.reference
        followed = reference.leader if reference else self._prices.quoted
        self._news_ns.add(max(followed.delay_ns, 0), 1.0)
        price, takers = self._prices.reference_price(), self.learner.takers_seen
        self._moves.add_second(
            abs(price / self._last_price - 1) if self._last_price and price else 0.0
        )
        self._takers.add_second(takers - self._last_takers)
        self._last_price, self._last_takers = price, takers
        if self.lead_meter:
            self.lead_meter.add_second(venue_time)


def study_markets(
    plan: Plan,
    events: Iterable[VenueEvent],
    on_progress: Callable[[], None] = lambda: None,
    only: Collection[str] | None = None,
) -> list[Study]:
    """A market's leader is followed too, since its return is one of that market's signals."""
    wanted = [pair for pair in plan.engine.pairs if only is None or pair.name in only]
    followed = {name for pair in wanted for name in (pair.name, pair.leader)}
    context, studies = Context(0, 0), {}
    for pair in (each for each in plan.engine.pairs if each.name in followed):
        share = plan.engine.venues[pair.quote_venue].budget_share
        budget = RequestBudget(plan.venues[pair.quote_venue].paper_capabilities, share, 0)
        requotes = budget.requotes_per_second(2 * pair.levels)
        studies[pair.name] = Study(plan.engine, pair, requotes, context)
    for count, event in enumerate(events):
        if not isinstance(event, MarketEvent):
            for study in studies.values():
                study.observe(event)
        elif event.pair in studies:
            studies[event.pair].observe(event)
        if count % _EVENTS_PER_PROGRESS == 0:
            on_progress()
    for study in studies.values():
        study.learner.conclude()
    return [studies[pair.name] for pair in wanted]

"""Feeds all that learns about one market, and keeps its model and its gate up to date."""

import math
from typing import Final

import msgspec

from bot.domain.events import FeesReported, Fill, FundingRate, Trade
from bot.domain.units import BP, MILLISECOND, MINUTE, SECOND, SECONDS_PER_HOUR
from bot.engine.checkpoint import SavedMarket
from bot.engine.config import EngineConfig, PairConfig
from bot.engine.context import Context
from bot.engine.pricing.fair_value import Blend, FairValue
from bot.engine.pricing.feed import Feed
from bot.engine.pricing.prices import Prices
from bot.engine.pricing.signals import Signal
from bot.engine.reasons import Cause
from bot.engine.strategy.appraiser import Appraiser, Findings
from bot.engine.strategy.costs import Costs
from bot.engine.strategy.edge_check import EdgeCheck, PredictedFill
from bot.engine.strategy.edge_meter import EdgeMeter, Manner
from bot.engine.strategy.exit_price import ExitPrice
from bot.engine.strategy.policy import MarketView
from bot.engine.strategy.quote_model import QuoteModel
from bot.estimators.learner import Learner
from bot.estimators.running import Measured
from bot.estimators.shadow import lean_of

_BASIS_NEWS_BP: Final = 0.02
# A change of the widening is news from this share of it, and this much more.
_WIDENING_NEWS: Final = 0.1
_WIDENING_NEWS_BP: Final = 0.05
# An order of the venue's least size would fall below it at the next move of the price.
_LEAST_SIZE_HEADROOM: Final = 1.1
# A watched market whose gate is shut misses no evidence, but is judged only this often.
_REST_WHILE_SHUT_NS: Final = MINUTE
_RELEARNING: Final = (
    "the markouts that were learned are for another markout_horizon_s or version, and are being "
    "learned anew"
)
_REMEASURING: Final = (
    "the edge that was measured is for another lot, hedge policy, cancel threshold or set of "
    "venues, or cannot be read, and is being measured anew"
)


class Estimator:
    def __init__(
        self, pair: PairConfig, prices: Prices, saved: SavedMarket, context: Context
    ) -> None:
        self.learner: Final = Learner(
            prices.quoted.history,
            prices.benchmark.history if prices.benchmark else None,
            pinned=pair.model,
            warm_start=pair.warm_start,
            markout_horizon_s=pair.markout_horizon_s,
            proxy=pair.proxy_hedge,
            offload=context.offload,
        )
        if saved.knowledge and not self.learner.restore(msgspec.msgpack.decode(saved.knowledge)):
            context.alert("relearning", _RELEARNING, pair.name)
        # What has been learned, as of the last `save`.
        self.knowledge = saved.knowledge
        self.measurements = saved.measurements
        self.costs: Final = Costs(pair, prices, context)
        # Only the surface strategy has one.
        self.meter: EdgeMeter | None = None
        # To be filled before the first `configure`.
        self.plugin_signals: Final[dict[str, Signal]] = {}
        self.edge_check: Final = EdgeCheck(saved.edge_check)
        self._appraiser = Appraiser(pair, self.learner, self.costs, saved.gate)
        self.gate: Final = self._appraiser.gate
        # The basis is known only once all books have been seen together.
        self.has_looked = False
        self.funding_bp_per_hour: Final[dict[str, float]] = {}
        self._pair = pair
        self._prices = prices
        self._context = context
        self._exit_price = ExitPrice(prices)
        self._reference = Blend(prices, 1.0, 0.0)
        self._studies_takers = self._books_fill = True
        self._basis_told_bp = self._widening_told_bp = self._imbalance_told = 0.0
        self._minds_lean = False
        self.latency_ns = 0
        self._requotes_per_second = 0.0

    @property
    def model(self) -> QuoteModel:
        return self._appraiser.model

    @property
    def basis_bp(self) -> float:
        """The quote venue's usual price less the reference's."""
        return self.learner.premium_bp

    def prospect(self) -> Measured | None:
        """The dollars an hour that quoting one lot would earn, before the cost of inventory."""
        stance = self.model.stance
        return None if stance is None else stance.usd_per_hour(self._pair.lot_usd)

    def hedge_bp(self) -> float:
        return self._appraiser.hedge_bp()

    def fair_price(self) -> FairValue:
        return self.meter.fair if self.meter else Blend(self._prices, self._weight(), self.basis_bp)

    def configure(self, config: EngineConfig, pair: PairConfig) -> None:
        self._pair, model = pair, pair.model
        self.costs.configure(config, pair)
        flow = [model.arrivals_per_hour, model.reach_bp]
        flow += [model.adverse_selection_bp, model.adverse_selection_slope]
        self._studies_takers, self._books_fill = pair.entry_gate or None in flow, config.books_fill
        self.latency_ns = round(config.venues[pair.quote_venue].latency_ms * MILLISECOND)
        hedge_ms = min((config.venues[each].latency_ms for each in pair.hedge_venues), default=0.0)
        hedged_after_ns = self.latency_ns + round(hedge_ms * MILLISECOND)
        self._exit_price.configure(hedged_after_ns if pair.hedges_each_fill else None)
        self._fit_meter(pair)
        if self.learner.set_horizon(pair.markout_horizon_s):
            self._context.alert("relearning", _RELEARNING, pair.name)
        self.learner.pin(model, pair.warm_start)
        self._update()
        if self.meter is not None:
            self.meter.centre(self._weight(), self.basis_bp)

    def view(self, lots: float, net_lots: float, requotes_per_second: float) -> MarketView:
        meter = self.meter
        basis_bp = self._exit_price.basis_bp if meter else self.basis_bp
        return MarketView(
            *(self.model, lots, net_lots, basis_bp, requotes_per_second),
            meter.anchor if meter else self.fair_price(),
            self._reference,
            self.costs,
            self._prices.quoted.imbalance,
            meter.widening_bp if meter else None,
            self._context.now,
            self._prices.quoted.bid,
            self._prices.quoted.ask,
        )

    def on_book(self, feed: Feed) -> bool:
        """Whether there is news for the strategy, beyond a move of the price."""
        if self.meter is None:
            return False
        self.meter.on_book(feed, self._context.now)
        return self._meter_has_news(self.meter)

    def glance(self) -> bool:
        """The same, between books: a reference may be late, or a leader have moved."""
        if self.meter is None:
            return False
        self.meter.fair.reprice(self._context.now)
        self.meter.follow(self._context.now)
        return self._meter_has_news(self.meter)

    def on_trade(self, trade: Trade) -> None:
        if self._studies_takers and trade.leg is self._pair.quote_venue:
            self.learner.on_trade(trade)
        if self.meter is not None:
            self.meter.on_trade(trade, self._context.now)

    def on_quote_filled(self, fill: Fill, offset_bp: float, lots: float, moved_bp: float) -> None:
        """The quote was for `lots`, and the price had since moved `moved_bp` against it."""
        sign, price, model = float(fill.side), float(fill.price), self.model
        self.learner.on_own_fill(fill.venue_time, fill.side, price, moved_bp)
        if (stance := model.stance) is not None:
            offset_bp -= self._widening_told_bp
            cell, surface = stance.cell(sign, self._imbalance_told, lots, offset_bp), stance.surface
            edge_bp = float(surface.early_edge[cell] + offset_bp - surface.offsets[cell[-1]])
        elif model.quoting is not None:
            edge_bp = offset_bp - model.quoting.market.alpha_at(offset_bp)
        else:
            return
        usd, correction_bp = price * float(fill.size), stance.correction_bp if stance else 0.0
        costs_bp = self.costs.fee_bp(fill.leg) + self.hedge_bp() - self.costs.margin_bp()
        self.edge_check.add(
            PredictedFill(fill.venue_time, sign, price, usd, edge_bp, correction_bp, costs_bp)
        )

    def on_funding(self, rate: FundingRate) -> None:
        """The model plans with the funding of the first hedge venue."""
        if rate.interval_s > 0 and abs(rate.rate) < 1:
            per_hour = rate.rate / BP * SECONDS_PER_HOUR / rate.interval_s
            self.funding_bp_per_hour[rate.leg.value] = per_hour
            if rate.leg in self._pair.traded_venues[:2]:
                self.learner.on_funding(rate, of_hedge=rate.leg is not self._pair.quote_venue)

    def on_fees(self, fees: FeesReported) -> None:
        self.costs.on_fees(fees)
        self._update()

    def on_second(
        self,
        cancel_ns: float,
        requotes_per_second: float,
        problem: Cause | None,
        *,
        is_watched: bool = False,
    ) -> bool:
        """Whether there is news for the strategy. `problem` is the prices'."""
        learner, prices, fresh, now = self.learner, self._prices, problem is None, self._context.now
        self._requotes_per_second = requotes_per_second
        learner.set_reaction((self.costs.news_ns + cancel_ns) / SECOND)
        can_learn = fresh or prices.is_only_thin(now)
        rest_ns = _REST_WHILE_SHUT_NS if is_watched and self.gate.objection() else 0
        has_mid = prices.quoted_mid_is_current()
        learner.advance(prices.complete_until, can_learn, has_mid=has_mid, rest_ns=rest_ns)
        if fresh:
            self.costs.on_second()
            self._exit_price.on_second(
                learner.premium_bp, learner.estimates.values.premium_half_life_s
            )
        self.edge_check.on_second(self._exit_price, prices.complete_until)
        renewed = learner.estimates is not self.model.estimates or (fresh and not self.has_looked)
        self.has_looked = self.has_looked or fresh
        if (meter := self.meter) is not None:
            meter.centre(self._weight(), learner.premium_bp)
            renewed |= meter.on_second(now, round(cancel_ns), fresh=fresh, rest_ns=rest_ns)
        has_news = meter is not None and self._meter_has_news(meter)
        if renewed:
            self._update()
        elif not has_news and abs(learner.premium_bp - self._basis_told_bp) < _BASIS_NEWS_BP:
            # That strategy reads the hedge's book, which is always news.
            return self._pair.strategy == "hedged"
        self._basis_told_bp = learner.premium_bp
        return True

    def save(self) -> None:
        self.knowledge = msgspec.msgpack.encode(self.learner.state())
        if self.meter is not None:
            self.measurements = self.meter.save()

    def _fit_meter(self, pair: PairConfig) -> None:
        """Fees come off afterwards, but these settings change what the shadow quotes find."""
        venues = [each.value for each in (pair.quote_venue, *sorted(pair.reference_venues))]
        hedged, threshold_bp = pair.hedges_each_fill, pair.cancel_threshold_bp
        measured_for = f"{pair.lot_usd:g} {hedged} {threshold_bp} {' '.join(venues)}"
        meter, measures = self.meter, pair.strategy == "surface"
        if meter is not None and not (measures and meter.measured_for == measured_for):
            self.measurements, self.meter = meter.save(), None
        if measures and self.meter is None:
            signals: dict[str, Signal] = {"leader": self._leaders_return, **self.plugin_signals}
            meter = EdgeMeter(
                self._prices, self._exit_price, signals, self.measurements, measured_for
            )
            self.meter, self._context.momenta[pair.name] = meter, meter.fair.momentum_bp
            if self.measurements and not meter.is_restored:
                self._context.alert("relearning", _REMEASURING, pair.name)

    def _weight(self) -> float:
        weight = self.model.estimates.values.centre_weight
        return 1.0 if weight is None else weight

    def _leaders_return(self, now: int) -> float:
        momentum = self._context.momenta.get(self._pair.leader or "")
        return momentum(now) if momentum else 0.0

    def _meter_has_news(self, meter: EdgeMeter) -> bool:
        last, imbalance = self._imbalance_told, self._prices.quoted.imbalance
        self._imbalance_told, told_bp = imbalance, self._widening_told_bp
        if abs(meter.widening_bp - told_bp) > _WIDENING_NEWS * told_bp + _WIDENING_NEWS_BP:
            self._widening_told_bp = meter.widening_bp
            return True
        return self._minds_lean and (
            lean_of(1.0, imbalance) != lean_of(1.0, last)
            or lean_of(-1.0, imbalance) != lean_of(-1.0, last)
        )

    def _update(self) -> None:
        pair, meter, requotes = self._pair, self.meter, self._requotes_per_second
        self._appraiser.update(pair, requotes, self._findings(meter) if meter else None)
        model = self.model
        self._minds_lean = bool(model.is_measured and model.stance and model.stance.minds_lean)
        if meter is not None:
            thresholds = model.thresholds_bp(requotes) if requotes else (0.0, 0.0)
            meter.behave(Manner(pair.lot_usd, *thresholds, pair.hedges_each_fill, self._books_fill))

    def _findings(self, meter: EdgeMeter) -> Findings:
        rules, price = self._prices.quoted.instrument, self._prices.reference_price()
        least_lots = tick_bp = 0.0
        if rules is not None and price:
            least_usd = float(rules.least_size(price)) * price * _LEAST_SIZE_HEADROOM
            least_lots = least_usd / min(self._pair.lot_usd, self._pair.max_order_usd or math.inf)
            tick_bp = float(rules.tick_at(price)) / price / BP
        return Findings(meter.surface, self.edge_check.surprise_bp(), least_lots, tick_bp)

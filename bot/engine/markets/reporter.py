"""Reads one market's parts into its views. It changes nothing."""

import math
from collections.abc import Mapping

from msgspec.structs import asdict

from bot.domain.sides import VenueId
from bot.domain.units import BP, SECOND, SECONDS_PER_HOUR
from bot.engine.config import HedgePolicyName, PairConfig
from bot.engine.execution.quoter import Ladder
from bot.engine.markets.mode import Mode
from bot.engine.markets.trader import Allocation, Trader
from bot.engine.portfolio.activity import ActivityLog
from bot.engine.portfolio.controls import FLATTENS, Stage
from bot.engine.portfolio.ledger import Ledger
from bot.engine.pricing.prices import Prices
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.records import Sample
from bot.engine.strategy.estimator import Estimator
from bot.engine.strategy.policy import OffsetParts
from bot.engine.venues.order import Order
from bot.engine.venues.session import VenueSession
from bot.engine.views import PairStatus, PairSummary, QuoteStatus, VenueSummary
from bot.estimators.edge_table import edge_table
from bot.model.hedging import HedgePlan


class Reporter:
    def __init__(
        self,
        sessions: Mapping[VenueId, VenueSession],
        prices: Prices,
        ledger: Ledger,
        estimator: Estimator,
        trader: Trader,
        activity: ActivityLog,
    ) -> None:
        self._sessions = sessions
        self._prices = prices
        self._ledger = ledger
        self._estimator = estimator
        self._trader = trader
        self._quoter = trader.quoter
        self._activity = activity

    def reason(self) -> Cause:
        """Why no quote rests, if none does."""
        bid, ask = self._quoter.bids.out, self._quoter.asks.out
        return self._trader.decision.cause or (ask if bid.code == ReasonCode.REQUOTING else bid)

    def summary(self) -> PairSummary:
        ledger, log, quoted = self._ledger, self._activity, self._ledger.quoted
        seconds, quoted_s = log.seconds or math.inf, log.seconds - sum(log.seconds_out.values())
        check = self._estimator.edge_check
        realised = check.realised_bp()
        return PairSummary(
            pnl_usd=ledger.pnl(),
            fills=quoted.fills,
            hedges=sum(each.fills for each in ledger.hedges),
            orders_sent=log.earlier_orders + self._quoter.orders.sent,
            volume_usd=quoted.volume_usd,
            hedge_volume_usd=math.fsum(each.volume_usd for each in ledger.hedges),
            mean_depth_bp=ledger.mean_offset_bp(),
            markout_bp=ledger.mean_markout_bp(),
            markout_curve_bp={key: total / usd for key, (usd, total) in log.markouts.items()},
            markouts_by_side_bp=log.totals(0).markouts_by_side_bp(),
            mean_square_lots=log.square_lot_seconds / seconds,
            mean_square_net_lots=log.square_net_lot_seconds / seconds,
            max_abs_lots=log.max_abs_lots,
            quoting_fraction=max(0.0, round(quoted_s, 6)) / seconds,
            seconds_out=dict(log.seconds_out),
            dex_position=float(quoted.size),
            cex_position=ledger.hedge_size,
            dex_mid=quoted.mark or None,
            cex_mid=self._other_mid(),
            estimates=asdict(self._estimator.learner.estimates.values),
            positions={
                venue.value: float(each.size)
                for venue, each in ledger.positions.items()
                if each.size or venue in self._estimator.model.pair.traded_venues
            },
            venues={venue.value: self._on(venue) for venue in self._prices.feeds},
            predicted_edge_bp=check.predicted_bp(),
            realised_edge_bp=realised.value if realised else None,
            realised_edge_error_bp=realised.error if realised else None,
        )

    def sample(self, name: str, now: int) -> Sample:
        bid, ask = self._best(self._quoter.bids), self._best(self._quoter.asks)
        return Sample(
            time=now,
            pair=name,
            pnl_usd=self._ledger.pnl(),
            dex_mid=self._ledger.quoted.mark,
            cex_mid=self._other_mid(),
            bid=float(bid.price) if bid else None,
            ask=float(ask.price) if ask else None,
            lots=self._trader.exposure.lots,
            net_lots=self._trader.exposure.net_lots + self._trader.exposure.carried_lots,
            out="" if bid or ask else str(self.reason().code),
            activity=self._activity.totals(self._quoter.orders.sent),
        )

    def status(self, pair: PairConfig, allocation: Allocation, now: int) -> PairStatus:
        quoter, exposure, estimator = self._quoter, self._trader.exposure, self._estimator
        target, decision, loss_share = (
            quoter.target,
            self._trader.decision,
            estimator.gate.loss_share,
        )
        plan = estimator.model.hedging.plan(exposure.lots) if pair.hedge_policy != "off" else None
        is_quoted = any(quoter.bids.quotes) or any(quoter.asks.quotes)
        is_in = is_quoted or self.reason().code == ReasonCode.REQUOTING
        out = decision.cause or (None if is_in else self.reason())
        fills_per_hour, markout = self._expectation()
        feeds, reference = self._prices.feeds.values(), self._prices.reference
        surprise, meter, stance = (
            estimator.edge_check.surprise_bp(),
            estimator.meter,
            estimator.model.stance,
        )
        return PairStatus(
            state=self._state(out is None),
            out=out,
            bid=self._side(quoter.bids, target.bid_parts if target else None),
            ask=self._side(quoter.asks, target.ask_parts if target else None),
            centre=quoter.fair_value() if target else self._ledger.quoted.mark or None,
            premium_bp=estimator.basis_bp,
            cancel_threshold_bp=target.requote_threshold_bp if target else 0.0,
            lots=exposure.lots,
            net_lots=exposure.net_lots,
            max_lots=min(pair.max_lots, allocation.position_usd / pair.lot_usd),
            max_net_lots=pair.net_limit_lots if pair.hedges else pair.max_lots,
            net_exposure_usd=(exposure.net_lots + exposure.carried_lots) * pair.lot_usd,
            carried_usd=exposure.carried_lots * pair.lot_usd,
            capital_share=allocation.capital_share,
            gate_open=estimator.gate.objection() is None,
            loss_share=loss_share.value if loss_share else None,
            loss_share_error=loss_share.error if loss_share else None,
            hedge_regime=_regime(pair.hedge_policy, plan),
            hedge_viability=plan.viability if plan else None,
            expected_fills_per_hour=fills_per_hour,
            expected_markout_bp=markout,
            estimates=estimator.learner.estimates,
            feed_age_s={f.venue.value: (now - f.as_of) / SECOND for f in feeds if f.as_of},
            funding_bp_per_hour=dict(estimator.funding_bp_per_hour),
            position_difference={
                v.value: self._sessions[v].reconciler.positions.differences.get(pair.name, 0.0)
                for v in pair.traded_venues
            },
            hold=self._ledger.controls.hold,
            mode=decision.mode.value,
            reference_weights=reference.weights() if reference else {},
            edge_surprise_bp=surprise.value if surprise else None,
            edge_surprise_error_bp=surprise.error if surprise else None,
            signals=meter.fair.forecast.worth() if meter else [],
            edge=edge_table(meter.sums, pair.lot_usd, stance.costs_bp, [5])
            if meter and stance
            else [],
        )

    def _on(self, venue: VenueId) -> VenueSummary:
        if held := self._ledger.positions.get(venue):
            return VenueSummary(held.mark or None, held.fills, held.volume_usd)
        return VenueSummary(self._prices.feeds[venue].mid or None)

    def _other_mid(self) -> float | None:
        reference = self._prices.reference
        return self._ledger.hedge_mark or (reference.price if reference else 0.0) or None

    def _state(self, is_quoting: bool) -> str:
        controls, mode = self._ledger.controls, self._trader.decision.mode
        if controls.hold in FLATTENS:
            return "flattening"
        if controls.halt or controls.hold:
            return "halted" if controls.halt else "paused"
        if self._ledger.tenure.stage is Stage.DRAINING:
            return "reducing"
        is_short_of_margin = self._quoter.target and self._trader.conditions.must_not_add()
        if mode in (Mode.REDUCE_EXPOSURE, Mode.REDUCE_POSITION) or is_short_of_margin:
            return "reducing"
        return "quoting" if is_quoting else "waiting"

    def _resting(self, ladder: Ladder) -> list[Order]:
        return [order for order in self._quoter.resting.values() if order.side is ladder.side]

    def _best(self, ladder: Ladder) -> Order | None:
        return max(self._resting(ladder), key=lambda order: order.price * ladder.side, default=None)

    def _side(self, ladder: Ladder, parts: OffsetParts | None) -> QuoteStatus:
        best, fair = self._best(ladder), self._quoter.fair_value()
        return QuoteStatus(
            price=float(best.price) if best else None,
            size=sum(order.leaves for order in self._resting(ladder)),
            depth_bp=ladder.side * (1 - float(best.price) / fair) / BP if best else None,
            parts_bp=parts._asdict() if parts else {},
            out=None if best else ladder.out,
            why=self._why(best, parts) if best and parts else "",
        )

    def _why(self, order: Order, parts: OffsetParts) -> str:
        model, decision = self._estimator.model, self._trader.decision
        if decision.cause is not None:
            return "at the front of the book, to work the position off"
        if model.pair.strategy != "surface":
            return ""
        if model.stance is None:
            return "the textbook's quote, with no edge measured yet"
        lots = float(order.size * order.price) / model.pair.lot_usd
        offset_bp = order.offset - parts.widening
        cell = model.stance.cell(order.side, self._prices.quoted.imbalance, lots, offset_bp)
        edge_bp, error_bp = model.stance.net_edge(cell)
        source = "the best lower bound of income" if model.is_measured else "the textbook's quote"
        measured = f"; measured edge {edge_bp:+.2f} ± {error_bp:.2f} bp" if error_bp < 100 else ""
        return f"{source}, for {lots:.2g} lot{measured}"

    def _expectation(self) -> tuple[float | None, float | None]:
        """The fills an hour, and their markout, at the offsets that are wanted."""
        model, target = self._estimator.model, self._quoter.target
        quoting = model.quoting
        if model.is_measured and model.stance and (best := model.stance.best):
            markout_bp = best.offset_bp - best.edge_bp.value - model.stance.costs_bp
            return best.lots_per_second * SECONDS_PER_HOUR, markout_bp
        if quoting is None:
            return None, None
        offsets = [*target.bids[:1], *target.asks[:1]] if target else []
        rate = sum(quoting.market.fill_rate_at(max(offset, 0.0)) for offset in offsets)
        mean = sum(offsets) / len(offsets) if offsets else quoting.base_depth
        return rate * SECONDS_PER_HOUR, quoting.market.alpha_at(mean)


def _regime(policy: HedgePolicyName, plan: HedgePlan | None) -> str:
    if policy == "viability":
        return plan.regime.value if plan and not plan.poor_proxy else "none"
    return {"full": "full", "band": "partial", "off": "none"}[policy]

"""One market's trading. Each refresh hedges, decides the mode, and then quotes or closes."""

import math
from collections.abc import Mapping
from typing import Final, NamedTuple

from bot.domain.events import Action
from bot.domain.plugins import HEDGE_POLICY, STRATEGY
from bot.domain.sides import BUY, SELL, VenueId
from bot.domain.units import SECOND
from bot.engine.config import PairConfig, RiskConfig
from bot.engine.context import Context, Deferred
from bot.engine.execution.account_hedge import AccountHedge, Member
from bot.engine.execution.closer import Closer
from bot.engine.execution.hedge_size import HedgePolicy, HedgeTerms
from bot.engine.execution.hedge_venue import HedgeVenue
from bot.engine.execution.hedger import Hedger
from bot.engine.execution.ioc import IocExecutor
from bot.engine.execution.quoter import Quoter
from bot.engine.markets.conditions import Conditions
from bot.engine.markets.membership import Membership
from bot.engine.markets.mode import (
    ALLOWANCE,
    RECONCILING,
    STOPPING,
    WATCHING,
    Decision,
    Draining,
    Facts,
    Mode,
    decide,
    is_unwinding,
)
from bot.engine.plugins.hosted import MarketPlugins, OnlyToTheLimit
from bot.engine.portfolio.controls import Stage
from bot.engine.portfolio.portfolio import Portfolio
from bot.engine.pricing.prices import Prices
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.records import HoldChanged
from bot.engine.risk import limits as risk
from bot.engine.risk.account_net import AccountNet
from bot.engine.risk.exposure import NO_CARRY, Exposure
from bot.engine.strategy.edge import EdgeModel
from bot.engine.strategy.estimator import Estimator
from bot.engine.strategy.passive_unwind import passive_unwind
from bot.engine.strategy.policy import MarketView, QuoteTarget
from bot.engine.strategy.registry import STRATEGIES
from bot.engine.venues.session import VenueSession
from bot.model.quotes import risk_per_bp

_MARGIN_STOP: Final = Cause(ReasonCode.MARGIN, "a leg is too near liquidation to add to it")
# A probe is this much above the venue's minimum, so that rounding cannot take it below.
_PROBE_HEADROOM: Final = 1.1
# At this many times the usual volatility, no hedge rests.
_IMPATIENT_BURST: Final = 2.0
# A market keeps its share of requests and capital through a pause of this length.
_KEEPS_SHARE_NS: Final = 15 * SECOND


class Allocation(NamedTuple):
    """What the account grants one market."""

    capital_share: float = 0.0
    position_usd: float = 0.0
    # The largest hedge that each venue's margin would carry. One that is left out has no limit.
    hedge_usd: Mapping[VenueId, float] | None = None


class Permissions(NamedTuple):
    """What the state of the process, and the market's stage, allow."""

    veto: Cause | None = None
    may_trade: bool = True
    draining: Draining = ""


class Trader:
    def __init__(
        self,
        pair: PairConfig,
        sessions: Mapping[VenueId, VenueSession],
        prices: Prices,
        portfolio: Portfolio,
        estimator: Estimator,
        net: AccountNet,
        account_hedge: AccountHedge,
        context: Context,
        review: Deferred,
        plugins: MarketPlugins | None,
    ) -> None:
        self._ledger = ledger = portfolio.ledgers[pair.name]
        self._session = sessions[pair.quote_venue]
        self._ioc = IocExecutor(pair, prices.quoted, ledger.quoted, context, review)
        self.quoter: Final = Quoter(
            pair.name, self._session, prices, context, review, self._ioc.on_change
        )
        hedge_venues = [
            HedgeVenue(pair, sessions[venue], prices, ledger.positions[venue], context, review)
            for venue in pair.hedge_venues
        ]
        self.hedger: Final = (
            Hedger(hedge_venues, estimator.costs, context, review) if hedge_venues else None
        )
        self.conditions = Conditions(pair, sessions, prices, ledger)
        self.exposure = Exposure(ledger, pair, 0.0, 0.0, 0.0)
        self.decision = Decision(Mode.STAND_DOWN, RECONCILING)
        self._closer = Closer(self._ioc, self.quoter.orders, self.hedger)
        self._pair, self._risk = pair, RiskConfig()
        self._sessions = sessions
        self._prices = prices
        self._portfolio = portfolio
        self._estimator = estimator
        self._edge: EdgeModel = estimator.gate
        self._net = net
        self._account_hedge = account_hedge
        self._membership: Membership | None = None
        # It carries the account's hedge, or has yet to take off what it carried.
        self._carries = False
        self._review = review
        self._plugins = plugins
        self._context = context
        self._catching_up = True
        self._next_shrink = self._keeps_share_until = 0

    @property
    def has_share(self) -> bool:
        """It quotes, or did a moment ago, and so counts when requests and capital are shared."""
        return self.quoter.target is not None or self._context.now < self._keeps_share_until

    def configure(self, pair: PairConfig, risk_config: RiskConfig) -> None:
        self._pair, self._risk = pair, risk_config
        self.conditions = Conditions(pair, self._sessions, self._prices, self._ledger)
        self._ioc.configure(pair)
        for venue in self.hedger.venues if self.hedger else ():
            venue.executor.configure(pair)
        self._membership = None
        if risk_config.hedge_with:
            member = Member(self._ledger, self.hedger, self._review)
            is_carrier = pair.name in risk_config.hedge_with
            self._carries = self._carries or is_carrier
            self._membership = Membership(
                pair, self._account_hedge, member, self.conditions, is_carrier=is_carrier
            )
            if self._ledger.tenure.stage is not Stage.WATCHING:
                # A carrier may decide before we do, and must not take our position for none.
                self._membership.note(self.measure(), self._spared(), is_closing=False)

    def requotes_per_second(self) -> float:
        """A market that has no share yet is told what it would get."""
        more_quotes = 0 if self.has_share else 2 * self._pair.levels
        return self._session.gateway.budget.requotes_per_second(more_quotes)

    def measure(self) -> Exposure:
        beta, hedger = self._estimator.model.hedging.beta() or 0.0, self.hedger
        buying, selling = hedger.in_flight() if hedger else (0.0, 0.0)
        carry, membership = None, self._membership
        if self._carries:
            carry = membership.carry() if membership and membership.is_carrier else NO_CARRY
        return Exposure(self._ledger, self._pair, beta, buying, selling, carry)

    def trade(
        self, exposure: Exposure, allocation: Allocation, allowed: Permissions, *, may_probe: bool
    ) -> None:
        self.exposure, conditions = exposure, self.conditions
        facts = self._facts(allowed, may_probe=may_probe)
        has_started = conditions.has_started()
        may_trade = allowed.may_trade and (has_started or conditions.knows_positions())
        self._hedge(facts, may_trade=may_trade)
        is_behind = self._catching_up and self.hedger is not None and self.hedger.busy
        self.decision = decision = decide(facts, self._ask_strategy, is_behind)
        self._catching_up = is_behind or (
            facts.obstacle is not None and not conditions.is_reconciled()
        )
        if decision.cause is not None and decision.mode in (Mode.CLOSE, Mode.STAND_DOWN):
            self._pull(decision.cause)
        else:
            self._quote(decision, allocation)
        # After a crash a closing order may still be on its way, and two would outrun the hedge.
        is_safe = has_started or not exposure.hedge
        if may_trade and is_safe and allowed.veto != STOPPING:
            self._close(decision, facts)
        if self._membership is not None:
            is_closing = self._closer.has_just_begun(self._context.now)
            self._membership.note(self.exposure, self._spared(), is_closing=is_closing)

    def owes_a_hedge(self) -> bool:
        if self.hedger is not None and self.hedger.busy:
            return True
        return self._membership is not None and self._membership.is_held_up()

    def is_closed(self) -> bool:
        """It has no share and no order, and holds nothing that a venue would take."""
        hedger, exposure = self.hedger, self.exposure
        if self.has_share or self.quoter.orders.working or (hedger and hedger.has_orders):
            return False
        is_priced = self._prices.problem(self._context.now) is None
        is_closing = self.decision.mode is Mode.CLOSE and is_priced
        return self._ledger.is_flat or (is_closing and self._closer.is_closed(exposure))

    def stand_by(self) -> None:
        """The market is only watched."""
        self.decision = Decision(Mode.STAND_DOWN, WATCHING)
        self.quoter.pull(WATCHING)
        self._net.forget(self._pair.name)
        self._account_hedge.forget(self._pair.name)

    def _facts(self, allowed: Permissions, *, may_probe: bool) -> Facts:
        exposure, conditions, ledger = self.exposure, self.conditions, self._ledger
        unhedged = exposure.net if exposure.net * exposure.position > 0 else 0.0
        least = self._ioc.least_coins() * (1 - 1e-9) if exposure.position else 0.0
        return Facts(
            veto=allowed.veto,
            controls=ledger.controls,
            stop_out=conditions.stop_out(self._risk.on_loss_limit),
            delisting=conditions.is_delisting(),
            near_liquidation=conditions.is_near_liquidation(),
            obstacle=conditions.obstacle(self._context.now, has_looked=self._estimator.has_looked),
            no_edge=self._edge.objection(),
            had_edge=self._edge.has_opened,
            may_probe=may_probe,
            has_filled=ledger.quoted.fills > 0,
            holds_anything=bool(exposure.position) or not ledger.is_flat,
            can_reduce_position=abs(exposure.position) > least,
            can_reduce_exposure=abs(unhedged) > least,
            draining="" if ledger.controls.halt or ledger.controls.hold else allowed.draining,
        )

    def _hedge(self, facts: Facts, *, may_trade: bool) -> None:
        pair, hedger, membership = self._pair, self.hedger, self._membership
        self._note_net()
        if hedger is None:
            return
        spared = self._spared()
        limit_lots = 0.0 if facts.stop_out == "hedge" else self._net_limit_lots()
        policy: HedgePolicy = self._estimator.model.hedging
        if (
            self._plugins is not None
            and HEDGE_POLICY in pair.plugins
            and self._estimator.has_looked
        ):
            wanted_lots = self._plugins.unhedged_lots(self._view())
            if wanted_lots is not None:
                limit_lots = min(limit_lots, wanted_lots)
                policy = OnlyToTheLimit(self._estimator.model.hedging)
        waiting = self._cost_of_waiting(facts) if pair.hedge_rest_s and not self._carries else None
        due = membership.due(self.exposure, spared, may_trade=may_trade) if membership else 0.0
        unwinding, distance = is_unwinding(facts), self._account_hedge.least_distance
        terms = HedgeTerms(pair, policy, limit_lots, unwinding, spared, waiting, due, distance)
        hedger.hedge(terms, self.exposure, may_send=may_trade)
        if self._carries and may_trade and not hedger.busy:
            self._carries = pair.name in self._risk.hedge_with
        if hedger.in_flight() != (self.exposure.hedge_buying, self.exposure.hedge_selling):
            self.exposure = self.measure()
            self._note_net()

    def _spared(self) -> tuple[float, float]:
        """The quoted coins and the hedge coins that somebody else traded, and that get no hedge."""
        ledger, conditions, rules = self._ledger, self.conditions, self._risk
        is_held = conditions.stop_out(rules.on_loss_limit) == "hold" == rules.outside_change
        if not is_held or conditions.was_settled(self._pair.quote_venue):
            return 0.0, 0.0
        return float(ledger.quoted.external), float(sum(h.external for h in ledger.hedges))

    def _cost_of_waiting(self, facts: Facts) -> float | None:
        """In bp a second, for a lot. A hedge may wait only while the market quotes as usual."""
        pair, model, controls = self._pair, self._estimator.model, facts.controls
        sigma = model.estimates.values.sigma_bp_per_sqrt_s
        is_held = facts.veto or facts.obstacle or controls.hold or controls.halt
        is_calm = model.burst < _IMPATIENT_BURST and not self._catching_up
        if sigma is None or is_held or is_unwinding(facts) or not is_calm:
            return None
        return risk_per_bp(pair.risk_aversion, pair.lot_usd) * (sigma * model.burst) ** 2 / 2

    def _note_net(self) -> None:
        exposure, usd = self.exposure, self._pair.lot_usd
        now, soon = exposure.net_lots, exposure.expected_net_lots
        if exposure.carry is not None:
            now += exposure.carried_lots
            soon += exposure.carried_lots + exposure.to_carry * exposure.lots_per_coin
        self._net.note(self._pair.name, now * usd, soon * usd)

    def _net_limit_lots(self) -> float:
        """It is below the market's own while the account's net is beyond its limit on our side."""
        pair, lots = self._pair, self.exposure.expected_net_lots
        excess_lots = self._net.excess_usd() / self._net.beta(pair.name) / pair.lot_usd
        if excess_lots * lots <= 0:
            return pair.net_limit_lots
        return min(pair.net_limit_lots, max(abs(lots) - abs(excess_lots), 0.0))

    def _view(self) -> MarketView:
        exposure, requotes = self.exposure, self.requotes_per_second()
        return self._estimator.view(exposure.lots, exposure.expected_net_lots, requotes)

    def _ask_strategy(self) -> QuoteTarget | Cause:
        if self._session.gateway.budget.allowance_spent:
            return ALLOWANCE
        if self._plugins is not None and STRATEGY in self._pair.plugins:
            return self._plugins.quote(self._view())
        return STRATEGIES[self._pair.strategy].quote(self._view())

    def _pull(self, cause: Cause) -> None:
        if self.quoter.target is not None:
            self._keeps_share_until = self._context.now + _KEEPS_SHARE_NS
        self.quoter.pull(cause)
        for side in (BUY, SELL) if self._net.limit_usd < math.inf else ():
            working_usd = self.quoter.orders.leaves(side) * self._ledger.quoted.mark
            self._net.claim(self._pair.name, side, 0.0, working_usd)

    def _quote(self, decision: Decision, allocation: Allocation) -> None:
        pair, orders = self._pair, self.quoter.orders
        if not self.has_share:
            # The account first shares anew and arms the dead-man switch, and then refreshes us.
            self._keeps_share_until = self._context.now + _KEEPS_SHARE_NS
            self._context.venue_changed(pair.quote_venue)
            return
        limits = self._limits(decision, allocation)
        if self._net.limit_usd < math.inf:
            buying, selling = orders.leaves(BUY), orders.leaves(SELL)
            limits = self._net.claim_for_quotes(pair.name, limits, pair.levels, buying, selling)
        target = decision.target or passive_unwind(self._view(), self._prices.quoted)
        self.quoter.follow(target, limits)

    def _limits(self, decision: Decision, allocation: Allocation) -> risk.QuoteLimits:
        pair, exposure, hedger = self._pair, self.exposure, self.hedger
        price, order_usd = self._prices.reference_price(), pair.lot_usd
        if decision.mode is Mode.PROBE:
            order_usd = min(self._ioc.least_coins() * price * _PROBE_HEADROOM, order_usd)
        elif decision.cause is not None and abs(exposure.lots) < 1.5:
            # The last order takes all that is left, so that no sliver stays behind.
            order_usd *= 2
        share_usd, cap_usd = allocation.position_usd, self._session.most_position_usd(pair.name)
        limits = risk.position_limits(pair, exposure.position, price, order_usd, share_usd, cap_usd)
        if hedger is not None and pair.hedges:
            policy, room = self._estimator.model.hedging, hedger.room(allocation.hedge_usd or {})
            unhedged_usd = policy.unhedged_lots(exposure.position) * pair.lot_usd
            if exposure.carried:
                room = room.less(abs(exposure.carried) * price)
            limits = risk.within_net_limit(limits, pair, exposure)
            limits = risk.within_hedge_room(limits, room, policy.beta() or 0.0, unhedged_usd)
            limits = risk.within_basis_limit(limits, pair, unhedged_usd)
            if (objection := hedger.objection()) is not None:
                limits = risk.reducing_exposure(limits, exposure, objection)
        if self._membership is not None:
            limits = self._membership.restrict(limits)
        if decision.cause is None:
            must_not_add = self.conditions.must_not_add()
            return risk.reducing_position(limits, _MARGIN_STOP) if must_not_add else limits
        limits = risk.reducing_position(limits, decision.cause)
        if decision.mode is Mode.REDUCE_EXPOSURE:
            limits = risk.reducing_exposure(limits, exposure, decision.cause)
        return limits

    def _close(self, decision: Decision, facts: Facts) -> None:
        pair, exposure, closer, cause = self._pair, self.exposure, self._closer, decision.cause
        now, hedger = self._context.now, self.hedger
        if cause is None or decision.mode is not Mode.CLOSE:
            if hedger is not None and hedger.is_stuck and facts.stop_out == "hedge":
                closer.close_a_slice(pair, exposure, now, only_unhedged=True)
            else:
                closer.rest()
        elif cause.code == ReasonCode.MARGIN and now < self._next_shrink:
            return
        elif closer.close_a_slice(pair, exposure, now):
            # The margin watch sees what one slice has done before the next one goes.
            self._next_shrink = now + SECOND
        elif trouble := self._ioc.trouble:
            self._context.alert("refused", f"cannot close: {trouble}", pair.name, pair.quote_venue)
            self.decision = Decision(Mode.CLOSE, Cause(cause.code, f"{cause.detail}; {trouble}"))
        elif cause.code == ReasonCode.FLATTENING and closer.is_closed(exposure):
            if not (
                exposure.carried or (self._membership and self._membership.may_yet_be_needed())
            ):
                self._pause_once_flat()
        elif closer.held_up_by:
            detail = f"{cause.detail}; the hedge is held up: {closer.held_up_by}"
            self.decision = Decision(Mode.CLOSE, Cause(cause.code, detail))

    def _pause_once_flat(self) -> None:
        """What is left can be called too small only at a price that can be trusted."""
        exposure, is_flat, now = self.exposure, self._ledger.is_flat, self._context.now
        if self.conditions.has_started() and (is_flat or self._prices.problem(now) is None):
            left = f"; too small to close: {exposure.position:g} and {exposure.hedge:g}"
            detail = "flat" if is_flat else f"flat{left}"
            self._portfolio.enter(HoldChanged(now, self._pair.name, Action.PAUSE.value, detail))
            self._context.request_checkpoint()
            self._context.venue_changed(self._pair.quote_venue)

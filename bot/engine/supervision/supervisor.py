"""What is watched across all markets, once a second: losses, margin, shares and the switches."""

from collections.abc import Mapping
from typing import Final

from bot.domain.sides import VenueId
from bot.domain.units import HOUR, MILLISECOND, MINUTE, SECOND
from bot.engine.checkpoint import SavedAllocation, SavedBetas, SavedEngine
from bot.engine.config import EngineConfig
from bot.engine.context import Context
from bot.engine.execution.account_hedge import AccountHedge
from bot.engine.markets.market import QuotedMarket
from bot.engine.portfolio.controls import ACCOUNT_LOSS_HALTS
from bot.engine.portfolio.portfolio import Portfolio
from bot.engine.pricing.currencies import Currencies
from bot.engine.reasons import ReasonCode
from bot.engine.risk.account_net import AccountNet
from bot.engine.risk.betas import Betas
from bot.engine.risk.losses import LossWatch
from bot.engine.supervision.allocator import Allocator
from bot.engine.venues.session import VenueSession

# Just short of a second, so that samples do not keep step with a feed that ticks on the second.
_BEAT_NS: Final = 987 * MILLISECOND
# With this much distance, margin and capital are looked at only this often.
_FAR_FROM_LIQUIDATION: Final = 1.0
_FULL_REVIEW_NS: Final = 4 * SECOND
_DEPEGGED_BELOW: Final = 0.99


class Supervisor:
    def __init__(
        self,
        config: EngineConfig,
        saved: SavedEngine,
        sessions: Mapping[VenueId, VenueSession],
        markets: list[QuotedMarket],
        currencies: Currencies,
        portfolio: Portfolio,
        net: AccountNet,
        hedge: AccountHedge,
        context: Context,
    ) -> None:
        self._config = config
        self._sessions = sessions
        self._currencies = currencies
        self._portfolio = portfolio
        self._net = net
        self._hedge = hedge
        self._context = context
        self._follow(markets, saved.allocations)
        self.losses: Final = LossWatch(saved.losses, self._profit_usd(), ACCOUNT_LOSS_HALTS)
        # A hedge that was sized by them would otherwise be traded back and forth at each start.
        is_kept = bool(config.risk.hedge_with) and saved.betas.index == config.risk.beta_to
        self.betas = saved.betas if is_kept else SavedBetas()
        self._beta_meter = Betas(self.betas)
        net.weigh(self.betas.by_pair)
        self._stopping = False
        self._next_sample = self._next_full_review = 0
        self.configure(config)
        self._share()
        context.timers.at(context.now + _BEAT_NS, self._each_second, None)

    def configure(self, config: EngineConfig) -> None:
        self._config = config
        self._net.configure(config.risk.max_net_exposure_usd)
        if config.risk.beta_to is None:
            self._net.weigh({})

    def follow(self, markets: list[QuotedMarket]) -> None:
        """These are traded from now on."""
        self._follow(markets, self.allocator.save())

    def stop(self) -> None:
        """The shutdown sees to the dead-man switches from when the last quote has gone."""
        self._stopping = True

    def forgive_losses(self) -> None:
        """The operator accepts the loss only if a halt names it."""
        # The market that it halted may have finished draining since.
        halts = [self._portfolio.ledgers[pair.name].controls.halt for pair in self._config.pairs]
        if any(halt and halt.code in ACCOUNT_LOSS_HALTS for halt in halts):
            self.losses.forgive(self._config)

    def review(self, *, in_full: bool = True) -> None:
        now, markets = self._context.now, self._markets
        for market in markets:
            market.revalue()
        if self._currencies.differ:
            self._revalue_dollars()
        for market in markets:
            market.update_profit()
        self.losses.update(self._profit_usd(), now)
        breach = self.losses.breach(self._config)
        for market in markets:
            market.enforce_loss_limits(breach)
        if in_full:
            self._next_full_review = now + _FULL_REVIEW_NS
            self._watch_margin()
            if len(markets) > 1:
                self.allocator.learn(now, self._context.offload)
            self._share()
        for venue, quoted in self._quoted_on.items():
            self._guard(self._sessions[venue], quoted)

    def sample(self) -> None:
        for market in self._markets:
            if self._portfolio.ledgers[market.name].quoted.mark:
                self._context.record(market.sample())

    def _follow(self, markets: list[QuotedMarket], shares: Mapping[str, SavedAllocation]) -> None:
        ledgers, venues = self._portfolio.ledgers, {p.quote_venue for p in self._config.pairs}
        traded = {market.name: ledgers[market.name] for market in markets}
        self._markets = markets
        self._quoted_on = {
            venue: [market for market in markets if market.config.quote_venue is venue]
            for venue in self._sessions
            if venue in venues
        }
        self._retired_usd = sum(
            (ledger.total_usd() for name, ledger in ledgers.items() if name not in traded), 0.0
        )
        self.allocator = Allocator(traded, shares, self._context.now)

    def _profit_usd(self) -> float:
        traded = sum(market.profit_usd for market in self._markets)
        return traded + self._retired_usd + self._portfolio.revaluation_usd

    def _revalue_dollars(self) -> None:
        """Venues may settle in different dollars. All are counted in the strongest one."""
        for venue, session in self._sessions.items():
            if not (dollar := self._currencies.worth(venue, self._context.now)):
                continue
            for route in session.routes.values():
                route.position.set_dollar(dollar)
            if (equity := session.margin.equity_usd()) is not None:
                # The markets' own profit is converted in their ledgers.
                self._portfolio.revalue(venue, dollar, equity - session.margin.profit_usd())
            if dollar < _DEPEGGED_BELOW:
                detail = f"{venue.label}'s dollar is worth {dollar:.4f} of the other venue's"
                self._context.alert("depeg", detail, venue=venue, level="error")

    def _watch_margin(self) -> None:
        sessions = self._sessions.values()
        margins = {s.venue: s.margin.cross_margin() for s in sessions if s.reconciler.started}
        for session in sessions:
            session.margin.review(self._config.risk, self._config.leverage, margins)

    def _share(self) -> None:
        quoting = {market.name for market in self._markets if market.has_share()}
        rooms = {v: s.margin.state.room_usd for v, s in self._sessions.items() if s.margin.report}
        allocations = self.allocator.allocate(self._config, quoting, rooms)
        for market in self._markets:
            market.allocate(allocations[market.name])
        for venue, quoted in self._quoted_on.items():
            quotes = sum(2 * market.config.levels for market in quoted if market.name in quoting)
            share = self._config.venues[venue].budget_share
            self._sessions[venue].gateway.budget.configure(share, quotes)

    def _guard(self, session: VenueSession, markets: list[QuotedMarket]) -> None:
        budget, allowance = session.gateway.budget, session.gateway.capabilities.allowance
        spent = budget.allowance_spent
        if allowance is not None and budget.allowance_low:
            effect = "are kept for closing" if spent else "must last, so quotes slow down"
            cure = allowance.cure or "Trade, or buy more, on the venue."
            detail = f"the {max(budget.allowance_left, 0):,.0f} requests left {effect}. {cure}"
            self._context.alert(
                ReasonCode.ALLOWANCE, detail, None, session.venue, "error" if spent else "warning"
            )
        # With the allowance spent, renewing the switch would eat what is kept for closing.
        keeps_idle = not (spent or self._stopping)
        pairs = [m.name for m in markets if m.has_quotes() or (keeps_idle and m.has_share())]
        if session.reconciler.started and (pairs or not self._stopping):
            session.dead_man.guard(pairs)

    def _each_second(self, _: None) -> None:
        context, now, is_near = self._context, self._context.now, False
        for session in self._sessions.values():
            session.gateway.expire_requests()
            # On isolated margin a first fill may be near liquidation, whatever the account holds.
            is_near |= session.margin.state.distance < _FAR_FROM_LIQUIDATION
            is_near |= session.margin.has_isolated
        self.review(in_full=is_near or now >= self._next_full_review)
        if (index := self._config.risk.beta_to) is not None and self._beta_meter.is_due(now):
            marks = {name: ledger.quoted.mark for name, ledger in self._portfolio.ledgers.items()}
            self.betas = self._beta_meter.step(now, index, marks)
            self._net.weigh(self.betas.by_pair)
        self._hedge.on_second()
        if excess_usd := self._net.excess_usd():
            detail = f"the account's net exposure is ${abs(excess_usd):,.0f} beyond its limit"
            context.alert("net_exposure", detail)
        for market in self._markets if self._net.is_overclaimed() else ():
            market.review_soon()
        if now >= self._next_sample:
            age = now - self._portfolio.inception
            step = SECOND if age < 10 * MINUTE else 10 * SECOND if age < 2 * HOUR else MINUTE
            self._next_sample = now + step - SECOND // 2
            self.sample()
        context.timers.at(now + _BEAT_NS, self._each_second, None)

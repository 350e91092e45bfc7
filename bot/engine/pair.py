"""One pair's parts, and the decision that ties them: quote, reduce, close or stay out."""

from typing import Final

from bot.domain.events import Action, Book
from bot.domain.history import MidHistory
from bot.domain.sides import DEX, Leg
from bot.domain.units import BP, SECOND, to_ns
from bot.engine.accounting.activity import ActivityLog
from bot.engine.accounting.books import Books
from bot.engine.conditions import FLATTENING, RECONCILING, SHRINKING, STOPPING, Conditions
from bot.engine.config import EngineConfig, PairConfig
from bot.engine.execution.closer import Closer
from bot.engine.execution.hedger import Hedger
from bot.engine.execution.orders import Orders
from bot.engine.execution.quoter import Quoter
from bot.engine.execution.taker import Taker
from bot.engine.market.prices import Prices
from bot.engine.outbox import Alarm, Deferred, Outbox
from bot.engine.records import HoldChanged
from bot.engine.risk.exposure import Exposure
from bot.engine.risk.limits import Risk
from bot.engine.strategy.estimation import Estimation
from bot.engine.strategy.registry import STRATEGIES
from bot.engine.strategy.target import QuoteTarget, Situation
from bot.engine.strategy.trial import Trial
from bot.engine.strategy.working_off import work_off
from bot.engine.venue.account import Account
from bot.engine.views import Why

_MARGIN_STOP: Final = Why("margin", "a leg is too near liquidation to add to it")
_CATCHING_UP: Final = Why("reconciling", "hedging what was missed")
# A trial's quote is this much above the venue's minimum, so that rounding cannot take it below.
_TRIAL_HEADROOM: Final = 1.1


class Pair:
    def __init__(
        self,
        config: EngineConfig,
        pair: PairConfig,
        accounts: dict[Leg, Account],
        books: Books,
        outbox: Outbox,
    ) -> None:
        self.name = name = pair.name
        self.config = pair
        self.accounts = accounts
        self.prices = prices = Prices(config, pair)
        cex_mids = prices.cex.history if prices.cex else MidHistory()
        self.state = books.open(name, outbox.now, prices.dex.history, cex_mids, pair.proxy_hedge)
        self.ledger = books.ledgers[name]
        self.estimation = Estimation(pair, prices, self.state)
        self.outlook = self.estimation.outlook
        self.conditions = Conditions(self.state, accounts, prices, self.ledger, self.estimation)
        self.refresh_soon = Deferred(outbox, self.refresh)
        self.hedger: Hedger | None = None
        if prices.cex is not None and prices.cex.leg in accounts:
            cex = accounts[prices.cex.leg]
            self.hedger = Hedger(cex, prices.cex, self.outlook, outbox, self.refresh_soon)
        self.exposure = Exposure(self.ledger, self.outlook)
        self.risk = Risk(pair, self.exposure)
        taker = Taker(prices.dex, outbox, self.refresh_soon)
        self.quoter = Quoter(
            name, accounts[DEX], prices, self.risk, outbox, self.refresh_soon, taker.on_change
        )
        self.closer = Closer(taker, self.quoter.orders, self.exposure, self.hedger)
        self.activity = ActivityLog(self.state.activity, self.quoter.resting, outbox.now)
        # Set by the engine: it is stopping, or cannot write its journal.
        self.veto: Why | None = None
        self.may_trade = True
        # Why there are no quotes, or only ones that reduce.
        self.out: Why | None = (
            self.conditions.reason_to_stay_out(outbox.now) if self.state.halt else RECONCILING
        )
        self._books = books
        self._outbox = outbox
        self._stale_alarm = Alarm(outbox, self.refresh)
        self._hedges_outside = False
        self._catching_up = True
        self._next_shrink = 0
        self._trial = Trial(self.state.gate, self.ledger)
        self.configure(config, pair)
        self.exposure.measure(hedge_in_flight=0.0)

    def configure(self, config: EngineConfig, pair: PairConfig) -> None:
        self.config = self.risk.pair = pair
        self.prices.configure(config, pair)
        self.estimation.configure(config, pair)
        self.ledger.horizon_ns = to_ns(pair.markout_horizon_s)
        self.closer.taker.slippage_bp = pair.max_slippage_bp
        self.closer.taker.band = pair.price_band_bp * BP
        if self.hedger:
            self.hedger.taker.slippage_bp = pair.max_slippage_bp
        self._hedges_outside = config.risk.outside_change == "hedge"

    def orders(self, leg: Leg) -> Orders | None:
        if leg is DEX:
            return self.quoter.orders
        return self.hedger.orders if self.hedger else None

    def all_orders(self) -> list[Orders]:
        return [self.quoter.orders, self.hedger.orders] if self.hedger else [self.quoter.orders]

    def on_book(self, book: Book) -> None:
        prices = self.prices
        feed = prices.dex if book.leg is DEX else prices.cex
        if feed is None:
            return
        had_problem = feed.problem is not None
        if feed is prices.dex:
            bid, ask = self.quoter.shown.best_of_others(book)
            prices.on_book(book, bid, ask)
        else:
            prices.on_book(book, book.bid, book.ask)
        if had_problem or feed.problem is not None:
            self.refresh()
        else:
            self.quoter.on_prices()

    def mark(self) -> None:
        """Value the positions at the best prices that we have."""
        ledger, now = self.ledger, self._outbox.now
        if self.estimation.has_looked:
            ledger.stand_in_mid = self.prices.stand_in_mid(now, self.estimation.learner.premium_bp)
        ledger.mark()
        self.closer.taker.fair_price = ledger.dex.mark or ledger.cex.mark
        if self.hedger is not None:
            self.hedger.taker.fair_price = ledger.cex.mark

    def hold(self, code: str, detail: str = "") -> None:
        """Halt, take an operator's order, or with an empty code lift both. It is journalled."""
        change = HoldChanged(self._outbox.now, self.name, code, detail)
        self._books.apply(change)
        self._outbox.records.append(change)
        self.refresh_soon.ask()

    def halt(self, code: str, detail: str, leg: Leg | None = None) -> None:
        self._outbox.alert(code, detail, self.name, leg, "error")
        if self.state.halt is None:
            self.hold(code, detail)

    def reason(self) -> Why:
        """Why no quote rests, if none does."""
        bid, ask = self.quoter.bids.out, self.quoter.asks.out
        return self.out or (ask if bid.code == "requoting" else bid)

    def log_activity(self, reason: Why) -> None:
        """Call it before the exposure is measured anew."""
        exposure = self.exposure
        self.activity.catch_up(self._outbox.now, reason.code, exposure.lots, exposure.net_lots)

    def refresh(self) -> None:
        """Decide everything anew: on each fill, on each change of conditions, and on a timer."""
        now, exposure, conditions = self._outbox.now, self.exposure, self.conditions
        self.log_activity(self.reason())
        self.mark()
        exposure.measure(self.hedger.orders.in_flight() if self.hedger else 0.0)
        if self.config.proxy_hedge:
            self.ledger.track_proxy(exposure.hedge_per_coin)
        closing = conditions.reason_to_close()
        blocker = self.veto or closing or conditions.reason_to_stay_out(now)
        if blocker is not None:
            self.out = blocker
            self.quoter.pull(blocker)
            self._catching_up = self._catching_up or not conditions.is_reconciled()
        may_trade = self.may_trade and conditions.has_started()
        unwinding = closing is not None or conditions.reason_to_reduce() is not None
        self._hedge(unwinding=unwinding, may_trade=may_trade)
        if closing is not None and may_trade and self.veto is not STOPPING:
            self._close(closing)
        if blocker is None:
            self._quote()
        self.watch_for_staleness()

    def is_steady(self) -> bool:
        """Quoting as usual, with no hedge to see to."""
        hedger = self.hedger
        hedging = hedger is not None and (hedger.busy or bool(hedger.taker.trouble))
        return self.out is None and not self._trial.running and not hedging

    def watch_for_staleness(self) -> None:
        """Call it at least once a second."""
        fresh_until = self.prices.fresh_until()
        if self.quoter.target is not None and fresh_until <= self._outbox.now + SECOND:
            self._stale_alarm.set(fresh_until)

    def _hedge(self, *, unwinding: bool, may_trade: bool) -> None:
        hedger, exposure = self.hedger, self.exposure
        if hedger is not None:
            settled = self.conditions.was_settled(DEX)
            spare_outsiders = not (self._hedges_outside or settled)
            coins = hedger.wanted(
                exposure, spare_outsiders=spare_outsiders, unwinding=unwinding or settled
            )
            hedger.hedge(coins, exposure, may_send=may_trade)
            exposure.hedge_in_flight = hedger.orders.in_flight()

    def _close(self, why: Why) -> None:
        now, closer = self._outbox.now, self.closer
        if why is SHRINKING and now < self._next_shrink:
            return
        if closer.close_a_slice(self.config.max_lots):
            # The margin watch sees what one slice has done before the next one goes.
            self._next_shrink = now + SECOND
        elif trouble := closer.taker.trouble:
            self._outbox.alert("refused", f"cannot close: {trouble}", self.name, DEX)
        elif why is FLATTENING:
            self._pause_once_flat()

    def _pause_once_flat(self) -> None:
        exposure = self.exposure
        if self.prices.problem(self._outbox.now) is None and self.closer.is_closed():
            left = f"; too small to close: {exposure.position:g} and {exposure.hedge:g}"
            self.state.only_dust = self._outbox.checkpoint_now = True
            self.hold(Action.PAUSE, "flat" + (left if exposure.position or exposure.hedge else ""))

    def _quote(self) -> None:
        hedger = self.hedger
        self._catching_up = self._catching_up and hedger is not None and hedger.busy
        target = _CATCHING_UP if self._catching_up else self._choose_target()
        if isinstance(target, Why):
            self.out = target
            self.quoter.pull(target)
        else:
            self.quoter.follow(target)

    def _choose_target(self) -> QuoteTarget | Why:
        """What to quote, with the risk limits set to match."""
        pair, exposure, outlook = self.config, self.exposure, self.outlook
        premium_bp = self.estimation.learner.premium_bp
        situation = Situation(outlook, exposure.lots, exposure.expected_net_lots, premium_bp)
        shut, reducing = outlook.gate_objection(), self.conditions.reason_to_reduce()
        self._trial.review(shut, pair.trial_loss_usd)
        on_trial = self._trial.running and reducing is not FLATTENING
        if reducing is FLATTENING:
            self._pause_once_flat()
        if not on_trial and (why := reducing or shut) is not None:
            traded = self.ledger.dex.fills > 0
            if not (reducing or traded) or self.closer.taker.is_dust(exposure.position):
                return why
            self.out = why
            # The last order takes all that is left, so that no sliver stays behind.
            self._set_limits(2 * pair.lot_usd if abs(exposure.lots) < 1.5 else pair.lot_usd)
            self.risk.only_reduce_position(why)
            return work_off(situation, self.prices)
        self.out = None
        self._set_limits(self._smallest_order_usd() if on_trial else pair.lot_usd)
        if self.conditions.must_not_add():
            self.risk.only_reduce_position(_MARGIN_STOP)
        return STRATEGIES[pair.strategy](situation)

    def _set_limits(self, order_usd: float) -> None:
        pair, risk = self.config, self.risk
        risk.reset(self.prices.anchor(), order_usd)
        if self.hedger is None or pair.hedge_policy == "off":
            return
        plan, unhedged = self.outlook.plan(self.exposure.lots), pair.net_limit_lots
        if pair.hedge_policy == "full":
            unhedged = 0.0
        elif plan is not None and plan.hedges:
            unhedged = min(unhedged, plan.threshold)
        risk.limit_exposure(unhedged, self.outlook.beta())
        if (objection := self.hedger.objection()) is not None:
            risk.only_reduce_exposure(objection)

    def _smallest_order_usd(self) -> float:
        least_usd = self.closer.taker.least_coins() * self.prices.anchor()
        return min(least_usd * _TRIAL_HEADROOM, self.config.lot_usd)

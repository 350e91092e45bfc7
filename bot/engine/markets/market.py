"""One market as the rest of the engine sees it: events go in, and only values come out."""

from collections.abc import Mapping
from typing import Final

from bot.domain import events
from bot.domain.events import Book, Fill, Trade, VenueEvent
from bot.domain.sides import VenueId
from bot.domain.units import BP, MINUTE, SECOND, to_ns
from bot.engine.checkpoint import SavedGate, SavedMarket, encode_checkpoint
from bot.engine.config import EngineConfig, PairConfig
from bot.engine.context import Context, Deferred, Timer
from bot.engine.execution.account_hedge import AccountHedge
from bot.engine.markets.appraisal import Appraisal, appraise
from bot.engine.markets.lifecycle import Lifecycle
from bot.engine.markets.mode import STOPPING, WATCHING, Mode
from bot.engine.markets.notices import Notices
from bot.engine.markets.reporter import Reporter
from bot.engine.markets.trader import Allocation, Permissions, Trader
from bot.engine.plugins.hosted import MarketPlugins
from bot.engine.portfolio.activity import ActivityLog
from bot.engine.portfolio.controls import PAIR_LOSS_HALTS, Controls, Stage
from bot.engine.portfolio.ledger import PendingMarkout
from bot.engine.portfolio.portfolio import Portfolio
from bot.engine.pricing.currencies import Currencies
from bot.engine.pricing.prices import Prices
from bot.engine.reasons import Cause
from bot.engine.records import FairPriced, HoldChanged, MarketSaved, Sample
from bot.engine.risk.account_net import AccountNet
from bot.engine.risk.losses import LossWatch, ProfitMeter
from bot.engine.strategy.estimator import Estimator
from bot.engine.strategy.probe import Probe
from bot.engine.venues.order import Order
from bot.engine.venues.route import Route
from bot.engine.venues.session import VenueSession
from bot.engine.views import PairStatus, PairSummary

# While a market quotes undisturbed, only the drift of its price can change what it wants.
_STEADY_REVIEW_NS: Final = 5 * SECOND
_APPRAISE_NS: Final = 5 * SECOND
_SAVE_WATCHED_NS: Final = 10 * MINUTE
_GLANCE_NS: Final = SECOND // 5


class QuotedMarket:
    def __init__(
        self,
        config: EngineConfig,
        pair: PairConfig,
        saved: SavedMarket,
        sessions: Mapping[VenueId, VenueSession],
        currencies: Currencies,
        portfolio: Portfolio,
        net: AccountNet,
        hedge: AccountHedge,
        context: Context,
    ) -> None:
        self.name: Final = pair.name
        self.config = pair
        self._prices = prices = Prices(
            config, pair, currencies, saved.usual_spreads, saved.reference_bases
        )
        self._ledger = ledger = portfolio.open(pair, prices, in_universe=bool(config.universe))
        self._estimator = estimator = Estimator(pair, prices, saved, context)
        self._review = review = Deferred(context, self._refresh)
        self._plugins = plugins = (
            MarketPlugins(pair, saved.plugins, context, self._on_plugin_fault)
            if pair.plugins
            else None
        )
        estimator.plugin_signals.update(plugins.signals() if plugins else {})
        self._trader = trader = Trader(
            pair, sessions, prices, portfolio, estimator, net, hedge, context, review, plugins
        )
        self._quoter = trader.quoter
        self._orders = [trader.quoter.orders]
        self._orders += [venue.orders for venue in trader.hedger.venues] if trader.hedger else []
        routes = {
            venue: Route(self, prices.feeds[venue], ledger.positions[venue], orders)
            for venue, orders in zip(pair.traded_venues, self._orders, strict=True)
        }
        self.lifecycle: Final = Lifecycle(routes, sessions, ledger, trader, context, review)
        self.appraisal = Appraisal()
        self._engine_config = config
        self._activity = ActivityLog(saved.activity, context.now)
        self._probe = Probe(saved.gate.trial_lost_usd)
        self._losses = LossWatch(saved.losses, ledger.total_usd(), PAIR_LOSS_HALTS)
        self._meter = ProfitMeter(ledger, prices, pair.traded_venues)
        self._reporter = Reporter(sessions, prices, ledger, estimator, trader, self._activity)
        self._notices = Notices(sessions, prices, trader, context)
        self._gateway = sessions[pair.quote_venue].gateway
        self._portfolio = portfolio
        self._context = context
        self._stale_timer = Timer(context, self._refresh)
        self._glance_timer = Timer(context, self._glance)
        self._allocation = Allocation()
        self._allowed = Permissions()
        self._next_review = self._next_appraisal = 0
        self._next_save = context.now + MINUTE
        self.configure(config, pair)
        if plugins is not None:
            plugins.start()
        if self.lifecycle.is_watched:
            trader.stand_by()

    def configure(self, config: EngineConfig, pair: PairConfig) -> None:
        self.config, self._engine_config = pair, config
        self.lifecycle.configure(config)
        self._prices.configure(config, pair)
        self._estimator.configure(config, pair)
        self._trader.configure(pair, config.risk)
        if self._plugins is not None:
            self._plugins.configure(pair)
        self._ledger.set_horizon(to_ns(pair.markout_horizon_s))

    # News.

    def on_book(self, book: Book) -> None:
        prices = self._prices
        feed = prices.feeds.get(book.leg)
        if feed is None:
            return
        if self._quoter.own_orders.quotes and feed is prices.quoted:
            bid, ask = self._quoter.own_orders.best_of_others(book)
            is_routine = prices.on_book(feed, book, bid, ask)
        else:
            is_routine = prices.on_book(feed, book, book.bid, book.ask)
        if self._plugins is not None and feed.problem(self._context.now) is None:
            is_routine = not self._plugins.hear("on_book", book) and is_routine
        if self._estimator.on_book(feed) or not is_routine:
            self._refresh()
        else:
            self._quoter.on_prices()

    def on_trade(self, trade: Trade) -> None:
        self._estimator.on_trade(trade)
        if self._plugins is not None and self._plugins.hear("on_trade", trade):
            self._review.ask()

    def on_event(self, event: VenueEvent) -> None:
        """This takes the rarer news of one of the market's feeds."""
        feed = self._prices.feeds.get(event.leg)
        if feed is None:
            return
        if isinstance(event, events.FundingRate):
            self._estimator.on_funding(event)
        elif isinstance(event, events.FeesReported):
            self._estimator.on_fees(event)
            self._review.ask()
        elif self._prices.on_event(feed, event):
            self._review.ask()

    def on_rates(self) -> None:
        now, prices = self._context.now, self._prices
        had_problem = prices.problem(now) is not None
        prices.on_rates(now)
        if had_problem or prices.problem(now) is not None:
            self._refresh()
        else:
            self._quoter.on_prices()

    def on_fill(self, fill: Fill, mid: float, order: Order | None) -> None:
        if self._plugins is not None and self._plugins.hear("on_fill", fill):
            self._review.ask()
        if fill.leg is not self.config.quote_venue:
            return
        coins, price = float(fill.size * fill.side), float(fill.price)
        held = float(self._ledger.quoted.size)
        if self._prices.quoted.history.covers(fill.venue_time):
            self._activity.note_fill(
                PendingMarkout(fill.venue_time, coins, mid, abs(coins) * price)
            )
        if abs(held) > abs(held - coins):
            self._activity.note_position(held * price / self.config.lot_usd)
        if order is not None and order.post_only:
            moved_bp = fill.side * (1 - self._quoter.fair_value() / order.fair) / BP
            lots = float(order.size) * price / self.config.lot_usd
            self._estimator.on_quote_filled(fill, order.offset, lots, moved_bp)

    def on_second(self, *, saves: bool) -> None:
        """Learn, chase the orders, and decide anew if there is any news."""
        now, prices, trader = self._context.now, self._prices, self._trader
        prices.on_second(now)
        problem = prices.problem(now)
        cancel_ns = self._gateway.cancel_latency_ns(self._estimator.latency_ns)
        has_news = self._estimator.on_second(
            cancel_ns, trader.requotes_per_second(), problem, is_watched=self.lifecycle.is_watched
        )
        if self._plugins is not None:
            self._plugins.on_second()
            has_news = True
        if self._engine_config.universe is not None and now >= self._next_appraisal:
            self.appraise()
        if self.lifecycle.is_watched:
            self._keep_watching(saves=saves)
            return
        self._ledger.resolve_markouts(prices.complete_until)
        self._activity.resolve_markouts(prices.quoted.history, prices.complete_until)
        for orders in self._orders:
            if orders.working:
                orders.retry_overdue()
        is_steady = trader.decision.mode is Mode.QUOTE and not (
            trader.hedger and trader.hedger.needs_care
        )
        if has_news or problem or not is_steady or now >= self._next_review:
            self._next_review = now + _STEADY_REVIEW_NS
            prices.forget_old()
            self._quoter.own_orders.forget_old(now)
            self._refresh()
        else:
            self._quoter.on_prices()
            self._watch_for_staleness()
        self._notices.on_second(self.config, has_looked=self._estimator.has_looked)
        if saves and now >= self._next_save:
            self._next_save = now + MINUTE
            self._estimator.save()
        elif not saves and prices.quoted.mid and self._estimator.has_looked:
            fair = self._estimator.fair_price().price()
            self._context.record(FairPriced(now, self.name, fair, prices.quoted.mid))
        self.lifecycle.on_second()

    def appraise(self) -> None:
        now, parts = self._context.now, (self._prices, self._estimator, self._ledger)
        self._next_appraisal = now + _APPRAISE_NS
        self.appraisal = appraise(self._engine_config, self.config, *parts, now)
        if closed := self._trader.conditions.closed(now):
            self.appraisal = self.appraisal._replace(obstacle=closed)

    # Orders from the account, the operator and the venues.

    def review_soon(self) -> None:
        self._review.ask()

    def allocate(self, allocation: Allocation) -> None:
        self._allocation = allocation

    def permit(self, allowed: Permissions) -> None:
        self._allowed = allowed

    def hold(self, code: str, detail: str = "") -> None:
        """Halt, take an operator's order, or lift both with an empty code. It is journalled."""
        self._portfolio.enter(HoldChanged(self._context.now, self.name, code, detail))
        self._review.ask()

    def halt(self, code: str, detail: str, venue: VenueId) -> None:
        self._context.alert(code, detail, self.name, venue, "error")
        if self.controls.halt is None:
            self.hold(code, detail)

    def decline(self, reason: str) -> bool:
        return self.lifecycle.decline(reason)

    def resume(self, *, only_halts: bool) -> None:
        """The operator accepts the loss that a halt names. One that it hid has yet to fire."""
        controls = self.controls
        kept = controls.hold if only_halts and not controls.flattened_in_halt else ""
        if controls.halt and controls.halt.code in PAIR_LOSS_HALTS:
            self._losses.forgive(self.config)
        if controls.halt or controls.hold != kept:
            self.hold("")
            if kept:
                self.hold(kept)
        if self._plugins is not None:
            self._plugins.start()

    def revalue(self) -> None:
        if self._estimator.has_looked:
            price = self._prices.fallback_mark(self._context.now, self._estimator.basis_bp)
            self._ledger.quoted.set_fallback_mark(price)

    def update_profit(self) -> None:
        now, basis_bp, trader = self._context.now, self._estimator.basis_bp, self._trader
        is_known = trader.conditions.knows_positions()
        usd = self._meter.measure(now, basis_bp, trader.exposure.hedge_per_coin, is_known=is_known)
        self._losses.update(self._losses.profit if usd is None else usd, now)

    def enforce_loss_limits(self, of_account: Cause | None) -> None:
        """A loss limit acts on the position even where something else has halted the market."""
        breach = of_account or self._losses.breach(self.config)
        if breach is not None and not self.controls.stopped_out:
            self._context.alert(breach.code, breach.detail, self.name, level="error")
            self.hold(breach.code, breach.detail)

    def expedite_orders(self) -> None:
        for orders in self._orders:
            orders.expedite()

    def finish(self) -> None:
        self._log_activity(STOPPING)
        if self._plugins is not None:
            self._plugins.save()
        self._estimator.save()

    def save_apart(self) -> None:
        """For a watched market, which checkpoints leave out."""
        self._next_save = self._context.now + _SAVE_WATCHED_NS
        self._estimator.save()
        self._context.record(
            MarketSaved(self._context.now, self.name, encode_checkpoint(self.save()))
        )

    # Questions.

    @property
    def cause(self) -> Cause | None:
        """Why it is not quoting as usual."""
        return self._trader.decision.cause

    @property
    def veto(self) -> Cause | None:
        return self._allowed.veto

    @property
    def controls(self) -> Controls:
        return self._ledger.controls

    @property
    def profit_usd(self) -> float:
        """As the loss limits last saw it."""
        return self._losses.profit

    def has_share(self) -> bool:
        return self._trader.has_share

    def has_orders(self) -> bool:
        return any(orders.working for orders in self._orders)

    def has_quotes(self) -> bool:
        return bool(self._quoter.orders.working)

    def unconfirmed_cancels(self) -> int:
        return sum(not order.ended for order in self._quoter.orders.working.values())

    def owes_a_hedge(self) -> bool:
        return self._trader.owes_a_hedge()

    def is_flat(self) -> bool:
        return self._ledger.is_flat

    def is_active(self) -> bool:
        is_moving = self.lifecycle.stage is not Stage.QUOTING
        return is_moving or self.has_share() or self.has_orders() or not self._ledger.is_flat

    def has_fresh_prices(self) -> bool:
        return self._prices.are_fresh(self._context.now)

    def summary(self) -> PairSummary:
        return self._reporter.summary()

    def status(self) -> PairStatus:
        return self._reporter.status(self.config, self._allocation, self._context.now)

    def sample(self) -> Sample:
        return self._reporter.sample(self.name, self._context.now)

    def save(self) -> SavedMarket:
        gate = self._estimator.gate
        return SavedMarket(
            self._activity.save(self._quoter.orders.sent),
            SavedGate(gate.is_open, gate.has_opened, self._probe.lost_usd),
            self._estimator.knowledge,
            self._losses.save(),
            {venue: feed.usual_spread for venue, feed in self._prices.feeds.items()},
            self._prices.reference.bases() if self._prices.reference else {},
            self._estimator.measurements,
            self._estimator.edge_check.save(),
            plugins=dict(self._plugins.states) if self._plugins else {},
        )

    def _on_plugin_fault(self, detail: str) -> None:
        self.halt("plugin", detail, self.config.quote_venue)

    def _refresh(self) -> None:
        """Decide everything anew. This runs on each fill, on each change, and on a timer."""
        pair, probe = self.config, self._probe
        if self.lifecycle.is_watched:
            if self.cause is not WATCHING:
                self._trader.stand_by()
            return
        self.revalue()
        exposure = self._trader.measure()
        self._log_activity(self._reporter.reason(), exposure.lots, exposure.net_lots)
        if pair.proxy_hedge:
            self._ledger.track_proxy(exposure.hedge_per_coin)
        if pair.trial_loss_usd or probe.running:
            no_edge = self._estimator.gate.objection()
            probe.review(no_edge, pair.trial_loss_usd, self._ledger.total_usd())
        allowed = self.lifecycle.restrict(self._allowed)
        self._trader.trade(exposure, self._allocation, allowed, may_probe=probe.running)
        self._watch_for_staleness()

    def _keep_watching(self, *, saves: bool) -> None:
        now = self._context.now
        if now >= self._next_review:
            self._next_review = now + _STEADY_REVIEW_NS
            # The markouts of its last fills may mature after it has left.
            self._ledger.resolve_markouts(self._prices.complete_until)
            self._activity.resolve_markouts(
                self._prices.quoted.history, self._prices.complete_until
            )
            self._prices.forget_old()
            self._log_activity(WATCHING)
        if saves and now >= self._next_save:
            self.save_apart()

    def _log_activity(self, reason: Cause, lots: float = 0.0, net_lots: float = 0.0) -> None:
        absent_ns = self._quoter.absent_ns()
        self._activity.advance(self._context.now, absent_ns, reason.code, lots, net_lots)

    def _watch_for_staleness(self) -> None:
        """The timer is set only for the last second, so that most books need not move it."""
        fresh_until, now = self._prices.fresh_until(), self._context.now
        if self._quoter.target is not None and now < fresh_until <= now + SECOND:
            self._stale_timer.set(fresh_until)
        meter = self._estimator.meter
        if self._quoter.target is not None and meter is not None and meter.changes_unprompted:
            self._glance_timer.set(now + _GLANCE_NS)

    def _glance(self) -> None:
        if self._estimator.glance():
            self._refresh()
        else:
            self._quoter.on_prices()
            self._watch_for_staleness()

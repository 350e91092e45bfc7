"""The engine's one door. An event goes in, and the commands that it calls for come out."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Final

from bot.domain import events
from bot.domain.commands import Command
from bot.domain.errors import PerpmakerError
from bot.domain.events import Action, Book, Control, Event, JournalChanged, Tick, Trade, VenueEvent
from bot.domain.limits import Capabilities
from bot.domain.offload import Offload, when_asked
from bot.domain.plugins import PluginHost, no_host
from bot.domain.sides import VenueId
from bot.domain.units import NEVER, SECOND, ZERO
from bot.engine.checkpoint import (
    SavedBetas,
    SavedEngine,
    SavedPortfolio,
    decode_checkpoint,
    decode_market,
    encode_checkpoint,
)
from bot.engine.config import EngineConfig, PairConfig
from bot.engine.context import Context
from bot.engine.execution.account_hedge import AccountHedge
from bot.engine.markets.market import QuotedMarket
from bot.engine.markets.mode import STOPPING
from bot.engine.markets.trader import Permissions
from bot.engine.overview import Overview
from bot.engine.portfolio.controls import Stage
from bot.engine.portfolio.portfolio import Portfolio
from bot.engine.pricing.currencies import Currencies
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.records import Checkpoint, SavedState
from bot.engine.risk.account_net import AccountNet
from bot.engine.shutdown import Shutdown
from bot.engine.supervision.selector import Selector
from bot.engine.supervision.supervisor import Supervisor
from bot.engine.venues.session import VenueSession
from bot.engine.views import MarketRank, PairStatus, PairSummary, Status, Summary

_NOTHING: Final[Sequence[Command]] = ()
_CHECKPOINT_EVERY_NS: Final = 15 * SECOND
# Soon enough for a quick start, and late enough for the first books to have come.
_FIRST_BEAT_NS: Final = SECOND // 4
_NO_JOURNAL_YET: Final = Cause(ReasonCode.JOURNAL, "waiting for the journal's first write")
_NO_JOURNAL: Final = Cause(ReasonCode.JOURNAL, "the journal cannot be written")


class Engine:
    """The driver sends a `Tick` at `wake_ns`, and drains `records` after each event.

    `capabilities` has each of the configuration's traded venues. `session` must be new for each
    start. A `journalled` engine emits checkpoints, and sends no order until it hears
    `JournalChanged`, nor any in a market that it has activated until it hears `MarketAdmitted`.
    `alone_since` is a time by which the last process on these books had ended; left out, it is
    `now`.
    """

    def __init__(
        self,
        config: EngineConfig,
        capabilities: Mapping[VenueId, Capabilities],
        now: int,
        session: int,
        *,
        saved: SavedState | None = None,
        journalled: bool = False,
        alone_since: int | None = None,
        offload: Offload = when_asked,
        plugin_host: PluginHost = no_host,
    ) -> None:
        self.stopped = False
        self.failure: PerpmakerError | None = None
        self._config = config
        self._context = context = Context(now, session, offload, plugin_host)
        self.records: Final = context.records
        self._before = before = (
            decode_checkpoint(saved.checkpoint.state) if saved else SavedEngine(SavedPortfolio(now))
        )
        self._portfolio = Portfolio(before.portfolio, saved.entries if saved else (), context)
        self._portfolio.refuse_abandoned_positions(config.pairs)
        crashed_by = None if before.clean else alone_since or now
        resting = self._resting_hedges(inherited=not before.clean)
        self._sessions = {
            v: VenueSession(
                v, config, capabilities[v], self._portfolio, context, crashed_by, resting
            )
            for v in config.traded_venues
        }
        self._currencies, self._net = Currencies(config.venues), AccountNet()
        self._hedge = AccountHedge(self._net, context)
        self._hedge.configure(config)
        self._shared = shared = (self._currencies, self._portfolio, self._net, self._hedge, context)
        self._markets: dict[str, QuotedMarket] = {}
        self._watched_before = dict(saved.watched) if saved else {}
        self._clock_offsets: dict[VenueId, events.ClockOffset] = {}
        for pair in config.pairs:
            self._open(pair)
        for each in self._sessions.values():
            each.reconciler.start()
        markets = list(self._markets.values())
        # All but those that are only watched.
        self._traded = [market for market in markets if not market.lifecycle.is_watched]
        self._supervisor = Supervisor(config, before, self._sessions, self._traded, *shared)
        self._selector = Selector(config, markets, context, held=before.selection_held)
        self._overview = Overview(
            self._markets, self._sessions, self._supervisor, self._selector, *shared[1:]
        )
        self._market_links = dict.fromkeys(config.venues, True)
        self._shutdown: Shutdown | None = None
        self._journalled = journalled
        self._allowed = Permissions()
        self._started_at = now
        self._market_events = before.market_events
        # Markets take their turns through the second, so that no turn holds a cancel up for long.
        for index, market in enumerate(markets):
            due = now + _FIRST_BEAT_NS + index * SECOND // len(markets)
            context.timers.at(due, self._beat, (market, due))
        if journalled:
            self._permit(Permissions(_NO_JOURNAL_YET, may_trade=False))
            self._checkpoint_regularly(None)
        self.wake_ns = context.timers.next_due

    def handle(self, event: Event) -> Sequence[Command]:
        if self.stopped:
            return _NOTHING
        context, time = self._context, event.time
        if time > context.now:
            context.now = time
        if type(event) is Book:
            self._market_events += 1
            if (market := self._markets.get(event.pair)) is not None:
                market.on_book(event)
        elif type(event) is Trade:
            self._market_events += 1
            if (market := self._markets.get(event.pair)) is not None:
                market.on_trade(event)
        elif type(event) is Tick:
            context.timers.run_before(context.now + 1)
        elif type(event) is events.OrderUpdate or isinstance(event, events.Outcome):
            self._sessions[event.leg].on_event(event)
        elif isinstance(event, VenueEvent):
            self._route(event)
        elif type(event) is Control:
            self._obey(event)
        elif type(event) is JournalChanged:
            self._on_journal(event)
        elif type(event) is events.MarketAdmitted:
            self._markets[event.pair].lifecycle.admit(event.objection)
        if context.has_follow_up or self._shutdown:
            self._follow_up()
        self.wake_ns = NEVER if self.stopped else context.timers.next_due
        return context.take_commands() if context.commands else _NOTHING

    def tell_first_commands(self, listener: Callable[[Command], None]) -> None:
        """It hears each event's first command as that is decided. `handle` still returns it."""
        self._context.on_first_command = listener

    def reconfigure(self, config: EngineConfig) -> None:
        """A universe may gain pairs. Roles must stay the same. It acts at the next event."""
        self._config = config
        self._hedge.configure(config)
        for index, pair in enumerate(config.pairs):
            if pair.name in self._markets:
                self._markets[pair.name].configure(config, pair)
            else:
                self._add(pair, self._context.now + index * SECOND // len(config.pairs))
        for session in self._sessions.values():
            session.configure(config)
        self._supervisor.configure(config)
        self._selector.configure(config)
        self._review_all()
        self.wake_ns = NEVER if self.stopped else self._context.now

    def holdings(self, venue: VenueId) -> tuple[dict[str, Decimal], Decimal]:
        """The positions and cash on one venue, from which a paper venue resumes."""
        ledgers = self._portfolio.ledgers
        sizes = {
            pair.name: ledgers[pair.name].positions[venue].size
            for pair in self._config.pairs
            if venue in pair.traded_venues
        }
        held = (ledger.positions.get(venue) for ledger in ledgers.values())
        return sizes, sum((position.cash for position in held if position), ZERO)

    def last_mids(self) -> dict[tuple[VenueId, str], float]:
        return {
            (venue, pair.name): mark
            for pair in self._config.pairs
            for venue in pair.traded_venues
            if (mark := self._portfolio.ledgers[pair.name].positions[venue].mark)
        }

    def traded_pairs(self) -> list[str]:
        """All but those that are only watched."""
        return [market.name for market in self._traded]

    def is_watched(self, pair: str) -> bool:
        """The accounts do not follow it."""
        return pair not in self._markets or not self._markets[pair].lifecycle.has_routes

    def untouched_pairs(self) -> set[str]:
        """Those that are only watched, and have never been anything else."""
        ledgers = self._portfolio.ledgers
        return {name for name in self._markets if not ledgers[name].tenure.ended}

    def pairs_to_admit(self) -> list[str]:
        return [market.name for market in self._traded if market.lifecycle.awaits_admission]

    def pairs_in_status(self) -> list[str]:
        return [
            name
            for name, market in self._markets.items()
            if not market.lifecycle.is_watched or market.controls.halt or market.controls.hold
        ]

    def appraise(self, pair: str) -> None:
        """For `ranking`. A universe appraises its markets by itself, since it decides by that."""
        if self._config.universe is None:
            self._markets[pair].appraise()

    def ranking(self) -> list[MarketRank]:
        return self._selector.ranking()

    def pair_summary(self, name: str) -> PairSummary:
        return self._markets[name].summary()

    def pair_status(self, name: str) -> PairStatus:
        return self._markets[name].status()

    def summary(self, pairs: dict[str, PairSummary] | None = None) -> Summary:
        pairs = pairs or {name: self.pair_summary(name) for name in self._markets}
        return self._overview.summary(pairs, self._seconds(), self._market_events)

    def status(self, pairs: dict[str, PairStatus] | None = None) -> Status:
        pairs = pairs or {name: self.pair_status(name) for name in self.pairs_in_status()}
        ending = "" if self._shutdown is None else "stopped" if self.stopped else "stopping"
        return self._overview.status(self._config, pairs, self._market_links, ending)

    def _open(self, pair: PairConfig) -> QuotedMarket:
        name, apart = pair.name, self._watched_before.pop(pair.name, None)
        known = self._before.markets.get(name) or decode_market(apart)
        self._markets[name] = QuotedMarket(self._config, pair, known, self._sessions, *self._shared)
        return self._markets[name]

    def _add(self, pair: PairConfig, first_beat: int) -> None:
        """It begins as watched. The start made sure that its earlier books, if any, are flat."""
        if (ledger := self._portfolio.ledgers.get(pair.name)) and ledger.tenure.ended == NEVER:
            ledger.change_stage(Stage.WATCHING, self._context.now)
        for session in self._sessions.values():
            session.add_pair(pair)
        market = self._open(pair)
        market.permit(self._allowed)
        for offset in self._clock_offsets.values():
            market.on_event(offset)
        self._selector.add(market)
        self._context.timers.at(first_beat, self._beat, (market, first_beat))
        self._context.request_checkpoint()

    def _route(self, event: VenueEvent) -> None:
        session = self._sessions.get(event.leg)
        if isinstance(event, events.MarketEvent) or type(event) is events.FeesReported:
            if (market := self._markets.get(event.pair)) is not None:
                market.on_event(event)
        elif type(event) is events.CurrencyRate:
            self._currencies.on_rate(event, self._context.now)
            for market in self._markets.values():
                market.on_rates()
        elif type(event) is events.LinkChanged and event.link is events.Link.MARKET:
            self._market_links[event.leg] = event.up
            if not event.up:
                detail = f"the market stream is down: {event.detail}"
                self._context.alert(ReasonCode.LINK_DOWN, detail, venue=event.leg)
            for market in self._markets.values():
                market.on_event(event)
        else:
            if session is not None:
                session.on_event(event)
            if type(event) is events.ClockOffset:
                self._clock_offsets[event.leg] = event
                for market in self._markets.values():
                    market.on_event(event)

    def _beat(self, turn: tuple[QuotedMarket, int]) -> None:
        market, due = turn
        market.on_second(saves=self._journalled)
        # After a stall the missed beats are dropped, and the market keeps its place in the second.
        due += ((self._context.now - due) // SECOND + 1) * SECOND
        self._context.timers.at(due, self._beat, (market, due))

    def _follow_up(self) -> None:
        context = self._context
        if context.failure is not None:
            self._begin_shutdown()
        context.follow_up(self._review)
        if self._shutdown is not None and self._shutdown.advance():
            self._finish()
        if context.take_checkpoint_request():
            self._checkpoint()

    def _review(self, changed: set[VenueId]) -> None:
        if self._context.failure is not None:
            self._begin_shutdown()
        if self._context.take_stage_change():
            self._follow_stages()
        self._supervisor.review()
        for market in self._traded:
            if not changed.isdisjoint(market.config.traded_venues):
                market.review_soon()

    def _follow_stages(self) -> None:
        traded = [market for market in self._markets.values() if not market.lifecycle.is_watched]
        if traded == self._traded:
            return
        for market in self._traded:
            if self._journalled and market.lifecycle.is_watched:
                market.save_apart()
        self._traded = traded
        self._supervisor.follow(traded)
        for market in () if self._journalled else traded:
            market.lifecycle.admit("")

    def _review_all(self) -> None:
        for venue in self._sessions:
            self._context.venue_changed(venue)

    def _obey(self, control: Control) -> None:
        if control.action is Action.STOP:
            self._begin_shutdown()
            return
        markets = [each for each in self._markets.values() if control.pair in (None, each.name)]
        if control.action is Action.RESUME:
            if any(market.controls.halt or market.controls.hold for market in markets):
                self._supervisor.forgive_losses()
            # A halt hides a pause, so a resume of all pairs cannot be meant for both.
            only_halts = control.pair is None and any(market.controls.halt for market in markets)
            for market in markets:
                market.resume(only_halts=only_halts)
            if control.pair is None and not only_halts:
                self._selector.hold(False)
        elif control.pair is None:
            self._selector.hold(self._config.universe is not None)
            for market in self._traded:
                market.hold(control.action.value)
        else:
            for market in markets:
                # A watched market has nothing of ours to close.
                market.hold((Action.PAUSE if market.lifecycle.is_watched else control.action).value)
        self._context.request_checkpoint()
        self._review_all()

    def _on_journal(self, change: JournalChanged) -> None:
        if not change.writable:
            self._context.alert(ReasonCode.JOURNAL, f"cannot write: {change.detail}", level="error")
        # Hedging goes on without the journal, because a restart fetches those fills from the venue.
        veto = None if change.writable else _NO_JOURNAL
        self._permit(Permissions(veto if self._shutdown is None else STOPPING))

    def _permit(self, allowed: Permissions) -> None:
        self._allowed = allowed
        for market in self._markets.values():
            market.permit(allowed)
        self._review_all()

    def _begin_shutdown(self) -> None:
        if self._shutdown is None:
            self._shutdown = Shutdown(self._traded, list(self._sessions.values()), self._context)
            self._supervisor.stop()
            self._permit(Permissions(STOPPING, self._allowed.may_trade))

    def _finish(self) -> None:
        self.stopped, self.failure = True, self._context.failure
        for market in self._markets.values():
            market.finish()
            if self._journalled and market.lifecycle.is_watched:
                market.save_apart()
        self._supervisor.sample()
        self._context.request_checkpoint()

    def _checkpoint_regularly(self, _: None) -> None:
        self._checkpoint()
        due = self._context.now + _CHECKPOINT_EVERY_NS
        self._context.timers.at(due, self._checkpoint_regularly, None)

    def _checkpoint(self) -> None:
        if not self._journalled:
            return
        before, shutdown = self._before, self._shutdown
        is_quiet = self.stopped and shutdown is not None and shutdown.clean
        markets = {name: each for name, each in before.markets.items() if name not in self._markets}
        saved = SavedEngine(
            self._portfolio.save(),
            seconds=self._seconds(),
            market_events=self._market_events,
            # What a crash left behind stands until every account has been reconciled.
            clean=is_quiet and (before.clean or self._has_started()),
            losses=self._supervisor.losses.save(),
            markets=markets | {market.name: market.save() for market in self._traded},
            allocations=before.allocations | self._supervisor.allocator.save(),
            selection_held=self._selector.held,
            resting_hedges=self._resting_hedges(inherited=not self._has_started()),
            betas=self._supervisor.betas if self._config.risk.hedge_with else SavedBetas(),
        )
        self._context.record(Checkpoint(self._context.now, encode_checkpoint(saved)))

    def _resting_hedges(self, *, inherited: bool) -> tuple[str, ...]:
        """The last process may have rested hedges that this one's settings would not."""
        earlier = self._before.resting_hedges if inherited else ()
        return tuple(p.name for p in self._config.pairs if p.hedge_rest_s or p.name in earlier)

    def _seconds(self) -> float:
        return self._before.seconds + (self._context.now - self._started_at) / SECOND

    def _has_started(self) -> bool:
        return all(session.reconciler.started for session in self._sessions.values())

"""Takes a market from being watched to being quoted, and back.

A watched market has no route in any session, so the accounts neither ask about it nor mind what
their owner does in it. It joins them only once a restart would know that it has, and it leaves only
after each venue has confirmed that nothing of ours is left there.
"""

from collections.abc import Mapping

from bot.domain.sides import VenueId
from bot.domain.units import NEVER, to_ns
from bot.engine.config import EngineConfig, UniverseConfig
from bot.engine.context import Context, Deferred
from bot.engine.markets.mode import ACTIVATING, CARRYING
from bot.engine.markets.trader import Permissions, Trader
from bot.engine.portfolio.controls import Stage
from bot.engine.portfolio.ledger import Ledger
from bot.engine.venues.orders import LOOKUP_LAG_NS
from bot.engine.venues.route import Route
from bot.engine.venues.session import VenueSession


class Lifecycle:
    def __init__(
        self,
        routes: Mapping[VenueId, Route],
        sessions: Mapping[VenueId, VenueSession],
        ledger: Ledger,
        trader: Trader,
        context: Context,
        review: Deferred,
    ) -> None:
        self.is_watched = ledger.tenure.stage is Stage.WATCHING
        self.has_routes = False
        # In a universe, such a market stays with the accounts, and is not quoted.
        self.is_carrier = False
        # Why it came to its stage.
        self.reason = ""
        self._name = next(iter(routes.values())).pair
        self._routes = [(sessions[venue], route) for venue, route in routes.items()]
        self._ledger = ledger
        self._trader = trader
        self._context = context
        self._review = review
        self._universe: UniverseConfig | None = None
        self._closed_since = NEVER
        if not self.is_watched:
            self._join()

    @property
    def stage(self) -> Stage:
        return self._ledger.tenure.stage

    @property
    def since(self) -> int:
        return self._ledger.tenure.since

    @property
    def awaits_admission(self) -> bool:
        return not (self.is_watched or self.has_routes)

    def configure(self, config: EngineConfig) -> None:
        self._universe, self.is_carrier = config.universe, self._name in config.risk.hedge_with

    def activate(self) -> None:
        reason = CARRYING.detail if self.is_carrier else "it ranks among the best"
        self._move(Stage.ACTIVATING, reason)

    def admit(self, objection: str) -> None:
        """The process has stored the activation and taken the market's lock, or says why not."""
        if not self.awaits_admission:
            return
        if objection:
            self._leave(objection)
            return
        self._join()
        for session, _ in self._routes:
            session.check_books(self._context.now)

    def drain(self, reason: str) -> None:
        if self.awaits_admission:
            self._leave(reason)
        else:
            self._closed_since = NEVER
            self._move(Stage.DRAINING, reason)

    def decline(self, reason: str) -> bool:
        """Whether it could leave at once, to keep out of a position that is not ours."""
        ledger = self._ledger
        if self._universe is None:
            return False
        if ledger.is_flat or ledger.controls.only_dust:
            self._leave(reason)
        else:
            # Some of it is in the books by now, so the difference is disputed like any other.
            for _, route in self._routes:
                route.position.confirm()
        return True

    def restrict(self, allowed: Permissions) -> Permissions:
        stage, universe = self.stage, self._universe
        if universe is None or stage is Stage.QUOTING:
            return allowed
        if stage is Stage.ACTIVATING:
            return Permissions(allowed.veto or ACTIVATING, may_trade=False)
        if stage is Stage.CARRYING:
            return Permissions(allowed.veto or CARRYING, allowed.may_trade)
        is_late = self._context.now >= self.since + to_ns(universe.drain_s)
        may_trade = allowed.may_trade and self._is_confirmed()
        return Permissions(allowed.veto, may_trade, "now" if is_late else "passively")

    def on_second(self) -> None:
        stage = self.stage
        if stage is Stage.ACTIVATING and self.has_routes and self._is_confirmed():
            stage = Stage.CARRYING if self.is_carrier else Stage.QUOTING
            self._move(stage, "its accounts agree with our books")
        elif stage is Stage.DRAINING:
            self._leave_once_closed()

    def _is_confirmed(self) -> bool:
        return all(route.position.confirmed for _, route in self._routes)

    def _leave_once_closed(self) -> None:
        now = self._context.now
        if not self._trader.is_closed():
            self._closed_since = NEVER
        elif self._closed_since == NEVER:
            # Look-ups need this long to show our last trade.
            self._closed_since = now + LOOKUP_LAG_NS
        elif now >= self._closed_since:
            since, name = self._closed_since, self._name
            unsure = [s for s, _ in self._routes if not s.reconciler.has_agreed_since(name, since)]
            for session in unsure:
                session.reconciler.check_unless_begun(since)
            if not unsure and self.is_carrier and self._is_confirmed():
                self._move(Stage.CARRYING, self.reason)
            elif not unsure:
                self._leave(self.reason)

    def _join(self) -> None:
        self.has_routes = True
        for session, route in self._routes:
            route.begin_at(max(self._ledger.inception, self._ledger.tenure.began))
            session.add_route(route)

    def _leave(self, reason: str) -> None:
        for session, route in self._routes if self.has_routes else ():
            session.remove_route(route)
        self.has_routes = False
        self._move(Stage.WATCHING, reason)

    def _move(self, stage: Stage, reason: str) -> None:
        context = self._context
        self._ledger.change_stage(stage, context.now)
        self.is_watched, self.reason = stage is Stage.WATCHING, reason
        context.inform("stage", f"{stage.value}: {reason}" if reason else stage.value, self._name)
        context.stage_changed()
        self._review.ask()

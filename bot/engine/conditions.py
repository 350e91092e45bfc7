"""Whether a pair may quote: the reasons to close, to reduce and to stay out, gravest first."""

from typing import Final

from bot.domain.events import Action
from bot.domain.sides import DEX, Leg
from bot.engine.accounting.ledger import Ledger
from bot.engine.market.prices import Prices
from bot.engine.state import PairState
from bot.engine.strategy.estimation import Estimation
from bot.engine.venue.account import Account
from bot.engine.views import Why

STOPPING: Final = Why("stopping", "the daemon is stopping")
FLATTENING: Final = Why("flattening", "closing the position, as the operator asked")
SHRINKING: Final = Why("margin", "a leg is near liquidation: shrinking both")
RECONCILING: Final = Why("reconciling", "checking our books with the venue's")

_PAUSED: Final = Why("paused", "paused by the operator")
_DELISTING: Final = Why("delisting", "the market is being delisted")
_INACTIVE: Final = Why("inactive", "the DEX's market is not trading")
_NO_RULES: Final = Why("no_data", "the market's rules have not come yet")
_THROTTLED: Final = Why("throttled", "the DEX has asked us to wait")
_FIRST_LOOK: Final = Why("learning", "taking a first look at the prices")


class Conditions:
    def __init__(
        self,
        state: PairState,
        accounts: dict[Leg, Account],
        prices: Prices,
        ledger: Ledger,
        estimation: Estimation,
    ) -> None:
        self._state = state
        self._accounts = accounts
        self._prices = prices
        self._ledger = ledger
        self._estimation = estimation

    def has_started(self) -> bool:
        """Every account has been reconciled once."""
        return all(account.started for account in self._accounts.values())

    def reason_to_close(self) -> Why | None:
        """At once, as a taker."""
        if self._state.hold == Action.FLATTEN:
            return FLATTENING
        for leg, account in self._accounts.items():
            feed = self._prices.feed(leg)
            rules = feed.instrument if feed else None
            if (rules and rules.delisting and self._needs(leg)) or self.was_settled(leg):
                return _DELISTING
            if account.shrinking and self._ledger.holding(leg).position:
                return SHRINKING
        return None

    def reason_to_reduce(self) -> Why | None:
        """At leisure, with quotes. An adopted position is left alone until the gate has opened."""
        if self._state.hold == Action.FLATTEN_PASSIVE:
            return FLATTENING
        return self._estimation.outlook.gate_objection() if self._state.gate.has_opened else None

    def reason_to_stay_out(self, now: int) -> Why | None:
        state, dex, rules = self._state, self._accounts[DEX], self._prices.dex.instrument
        if state.hold != Action.FLATTEN_PASSIVE:
            if state.halt is not None:
                return Why("halted", f"{state.halt.code}: {state.halt.detail}")
            if state.hold:
                return _PAUSED
        if problem := self._prices.problem(now):
            return problem
        if rules is None or not rules.active:
            return _NO_RULES if rules is None else _INACTIVE
        if not self.is_reconciled():
            return RECONCILING
        if dex.gateway.throttled:
            return _THROTTLED
        return None if self._estimation.has_looked else _FIRST_LOOK

    def is_reconciled(self) -> bool:
        dex = self._accounts[DEX]
        disputed = self._estimation.outlook.pair.name in dex.disputed
        return dex.reconciled and not disputed and self.has_started()

    def must_not_add(self) -> bool:
        return any(each.stop_adding and self._needs(leg) for leg, each in self._accounts.items())

    def was_settled(self, leg: Leg) -> bool:
        """The venue has closed the market, and our position with it."""
        holding, feed = self._ledger.holding(leg), self._prices.feed(leg)
        if holding.position or not holding.outside or feed is None:
            return False
        return feed.instrument is not None and not feed.instrument.active

    def _needs(self, leg: Leg) -> bool:
        hedges = self._estimation.outlook.pair.hedge_policy != "off"
        return leg is DEX or hedges or bool(self._ledger.cex.position)

"""One market's part in the account's hedge: what it holds, and what it is to trade."""

import math
from typing import Final

from bot.domain.sides import BUY
from bot.engine.config import PairConfig
from bot.engine.execution.account_hedge import OWED, AccountHedge, Holding, Member
from bot.engine.markets.conditions import Conditions
from bot.engine.portfolio.controls import FLATTENS, LOSS_HALTS
from bot.engine.risk.exposure import NO_CARRY, Carry, Exposure
from bot.engine.risk.limits import QuoteLimits


class Membership:
    def __init__(
        self,
        pair: PairConfig,
        account: AccountHedge,
        member: Member,
        conditions: Conditions,
        *,
        is_carrier: bool,
    ) -> None:
        self.is_carrier: Final = is_carrier
        self._pair = pair
        self._account = account
        self._member = member
        self._conditions = conditions
        self._is_able = False

    def carry(self) -> Carry:
        ledger = self._member.ledger
        price = ledger.quoted.mark or ledger.hedge_mark
        return NO_CARRY if self._must_let_go() else self._account.carry(self._pair.name, price)

    def due(self, exposure: Exposure, spared: tuple[float, float], *, may_trade: bool) -> float:
        """The coins that a carrier is to trade for the account now."""
        hedger, halt = self._member.hedger, self._member.ledger.controls.halt
        if hedger is None or not self.is_carrier:
            return 0.0
        # Any other halt says that somebody else trades here, or that the books are in doubt.
        is_allowed = may_trade and (halt is None or halt.code in LOSS_HALTS)
        self._is_able = is_allowed and hedger.objection() is None and not self._must_let_go()
        return self._account.due(self._pair.name, self._holding(exposure, spared, is_closing=False))

    def note(self, exposure: Exposure, spared: tuple[float, float], *, is_closing: bool) -> None:
        holding = self._holding(exposure, spared, is_closing=is_closing)
        self._account.note(self._pair.name, self._member, holding)

    def may_yet_be_needed(self) -> bool:
        """In a flatten of everything, a long and a short may close at different speeds."""
        return self.is_carrier and self._account.is_closing_down()

    def is_held_up(self) -> bool:
        """A hedge is due, and this carrier's venues are in trouble."""
        hedger = self._member.hedger
        if hedger is None or not self.is_carrier or hedger.objection() is None:
            return False
        return self._account.is_owed() and not self._must_let_go()

    def restrict(self, limits: QuoteLimits) -> QuoteLimits:
        """While the account's hedge is overdue, a market that relies on it adds nothing."""
        side = self._account.blocked
        if side is None or (self._pair.hedges and not self.is_carrier):
            return limits
        coins = max(-limits.of(side).held, 0.0)
        buying, selling = (coins, math.inf) if side is BUY else (math.inf, coins)
        return limits.within(buying, selling, OWED)

    def _must_let_go(self) -> bool:
        """In a flatten of the other markets too, the hedge follows them down."""
        controls, hedger = self._member.ledger.controls, self._member.hedger
        if controls.hold in FLATTENS and not self._account.is_covering_a_flatten():
            return True
        venues = hedger.venues if hedger is not None else []
        is_in_danger = any(v.held and v.session.margin.state.shrinking for v in venues)
        return controls.flattened or is_in_danger or self._conditions.is_delisting()

    def _holding(
        self, exposure: Exposure, spared: tuple[float, float], *, is_closing: bool
    ) -> Holding:
        pair, conditions, hedger = self._pair, self._conditions, self._member.hedger
        price, net = exposure.lots_per_coin * pair.lot_usd, exposure.net + exposure.carried
        doubts = (
            # A long and a short do not close in step, and a hedge for the gap would be wasted.
            -exposure.net if is_closing else 0.0,
            exposure.in_quoted_coins(exposure.hedge_buying),
            exposure.in_quoted_coins(-exposure.hedge_selling),
            # What somebody else traded is left for the operator.
            -spared[0] - exposure.in_quoted_coins(spared[1]),
        )
        low = price * (net + sum(min(coins, 0.0) for coins in doubts))
        high = price * (net + sum(max(coins, 0.0) for coins in doubts))
        is_known = conditions.has_started() or conditions.knows_positions()
        awaits_beta = pair.proxy_hedge and exposure.hedge != 0 and not exposure.hedge_per_coin
        if awaits_beta or not is_known:
            low, high = min(low, -pair.max_position_usd), max(high, pair.max_position_usd)
        is_stranded = self.is_carrier and not self._is_able and hedger is not None and hedger.busy
        return Holding(low, high, price * exposure.carried, self._is_able, is_stranded)

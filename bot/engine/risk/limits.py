"""The limits on one market's quotes. Every quote is sized by them, so no strategy can pass them.

Limits are values. Each function here takes some, and returns tighter ones.
"""

import math
from typing import Final, NamedTuple

from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import BP
from bot.engine.config import PairConfig
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.risk.exposure import Exposure

_AT_LIMIT: Final = Cause(ReasonCode.POSITION_LIMIT, "the position is at its limit")
_AT_SHARE: Final = Cause(
    ReasonCode.POSITION_LIMIT, "the position is at this pair's share of the capital"
)
_NET_LIMIT: Final = Cause(ReasonCode.NET_LIMIT, "the exposure waits for its hedge")
_HEDGE_MARGIN: Final = Cause(ReasonCode.HEDGE_MARGIN, "the margin could not hedge any more")
_BASIS_LIMIT: Final = Cause(ReasonCode.BASIS_LIMIT, "the hedged position is at its limit")
_AT_CAP: Final = Cause(ReasonCode.POSITION_CAP, "a venue allows no larger position")


class HedgeRoom(NamedTuple):
    """The largest hedge that the hedge venues would carry: in all, and by their margin alone."""

    usd: float
    by_margin_usd: float

    def less(self, usd: float) -> "HedgeRoom":
        return HedgeRoom(max(self.usd - usd, 0.0), max(self.by_margin_usd - usd, 0.0))


class SideLimit:
    """How much more may be bought, or sold, counting every order as filled."""

    def __init__(self, limit_usd: float, held: float, coins: float, cause: Cause) -> None:
        self.limit_usd: Final = limit_usd
        # The position, counted in this side's direction.
        self.held: Final = held
        # The tightest of the other limits.
        self.coins: Final = coins
        self.cause: Final = cause

    def room(self, price: float) -> float:
        room = self.limit_usd / price - self.held
        return room if room < self.coins else self.coins

    def within(self, coins: float, cause: Cause, price: float) -> "SideLimit":
        if coins >= self.coins:
            return self
        binds = coins < self.room(price)
        return SideLimit(self.limit_usd, self.held, coins, cause if binds else self.cause)


class QuoteLimits:
    def __init__(
        self,
        buying: SideLimit,
        selling: SideLimit,
        price: float,
        order_usd: float,
        band: float,
        reduce_only: bool = False,
    ) -> None:
        self.buying: Final = buying
        self.selling: Final = selling
        # The reference price at which dollars were turned into coins.
        self.price: Final = price
        self.order_usd: Final = order_usd
        self.band: Final = band
        self.reduce_only: Final = reduce_only

    def of(self, side: Side) -> SideLimit:
        return self.buying if side is BUY else self.selling

    def allows_price(self, price: float, reference: float) -> bool:
        return abs(price - reference) <= self.band * reference

    def within(
        self, buying: float, selling: float, cause: Cause, *, reduce_only: bool = False
    ) -> "QuoteLimits":
        """These limits, with at most so many coins to each side."""
        price = self.price
        if buying >= self.buying.coins and selling >= self.selling.coins and not reduce_only:
            return self
        return QuoteLimits(
            self.buying.within(buying, cause, price),
            self.selling.within(selling, cause, price),
            price,
            self.order_usd,
            self.band,
            reduce_only or self.reduce_only,
        )


def position_limits(
    pair: PairConfig,
    position: float,
    price: float,
    order_usd: float,
    share_usd: float,
    cap_usd: float,
) -> QuoteLimits:
    """For quotes of `order_usd`, within the market's share of the capital and the venue's cap."""
    own_limit = pair.max_lots * min(order_usd, pair.lot_usd)
    most = min(own_limit, share_usd, cap_usd)
    cause = _AT_LIMIT if most == own_limit else _AT_CAP if most == cap_usd else _AT_SHARE
    return QuoteLimits(
        SideLimit(most, BUY * position, math.inf, cause),
        SideLimit(most, SELL * position, math.inf, cause),
        price,
        min(order_usd, pair.max_order_usd or 2 * pair.lot_usd),
        pair.price_band_bp * BP,
    )


def within_net_limit(limits: QuoteLimits, pair: PairConfig, exposure: Exposure) -> QuoteLimits:
    """Fills may pass the net limit by one round of quotes, which is then hedged at once."""
    most = (pair.net_limit_lots + pair.levels) * pair.lot_usd / limits.price
    long, short = exposure.net, -exposure.net
    if exposure.hedge_buying or exposure.hedge_selling:
        bought = exposure.in_quoted_coins(exposure.hedge_buying)
        sold = exposure.in_quoted_coins(-exposure.hedge_selling)
        long, short = long + max(bought, sold), short - min(bought, sold)
    # Exposure the other way makes no room, because a hedge may take it away at any moment.
    return limits.within(most - max(long, 0.0), most - max(short, 0.0), _NET_LIMIT)


def within_hedge_room(
    limits: QuoteLimits, room: HedgeRoom, beta: float, unhedged_usd: float
) -> QuoteLimits:
    """No more is quoted than could be hedged, plus what may stand unhedged."""
    coins = ((room.usd / abs(beta) if beta else math.inf) + unhedged_usd) / limits.price
    cause = _AT_CAP if room.usd < room.by_margin_usd else _HEDGE_MARGIN
    return limits.within(coins - limits.buying.held, coins - limits.selling.held, cause)


def within_basis_limit(limits: QuoteLimits, pair: PairConfig, unhedged_usd: float) -> QuoteLimits:
    """The limit stops quotes and never a hedge, so only what may stand unhedged comes on top."""
    if pair.max_basis_lots is None:
        return limits
    coins = (pair.max_basis_lots * pair.lot_usd + unhedged_usd) / limits.price
    return limits.within(coins - limits.buying.held, coins - limits.selling.held, _BASIS_LIMIT)


def reducing_exposure(limits: QuoteLimits, exposure: Exposure, cause: Cause) -> QuoteLimits:
    return limits.within(-exposure.net, exposure.net, cause)


def reducing_position(limits: QuoteLimits, cause: Cause) -> QuoteLimits:
    return limits.within(-limits.buying.held, -limits.selling.held, cause, reduce_only=True)

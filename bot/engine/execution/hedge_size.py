"""How much to hedge. It follows from the positions alone, so no fill can be hedged twice."""

import math
from typing import Final, NamedTuple, Protocol

from bot.engine.config import PairConfig
from bot.engine.risk.exposure import Exposure
from bot.model.hedging import trade_back_to

# Prices and estimates move the edge of a band all the time. Less than this is not traded after it.
DRIFT_LOTS: Final = 0.02
# An order's fills come one by one. A hedge the other way waits this long, to answer them together.
_FILLS_COME_WITHIN_S: Final = 0.25


class HedgePolicy(Protocol):
    """It chooses the hedges that no limit forces. `position` is the quoted one, in coins."""

    def beta(self) -> float | None:
        """The hedge dollars that offset a quoted dollar: 0.0 if none do, None if not yet known."""

    def unhedged_lots(self, position: float) -> float:
        """The exposure that it lets stand."""

    def trade(self, position: float, net_lots: float) -> tuple[float, float] | None:
        """The lots to trade and the least seconds between hedges, or None if it does not hedge."""


class HedgeTerms(NamedTuple):
    pair: PairConfig
    policy: HedgePolicy
    # Exposure beyond this is hedged at once, whatever the policy says.
    limit_lots: float
    # The position is being given up, so a hedge that it no longer needs goes too.
    unwinding: bool
    # The quoted coins and the hedge coins that somebody else traded, and that get no hedge.
    spared: tuple[float, float] = (0.0, 0.0)
    # The risk charge on a lot that waits for its hedge, or None if no hedge may wait now.
    waiting_bp_per_s: float | None = None
    # The coins that the account's hedge asks of this market now, beyond its orders in flight.
    for_account: float = 0.0
    # They go only to a venue that they leave this far from liquidation.
    least_distance: float = 0.0


class HedgeSize(NamedTuple):
    coins: float
    # Above 0, the policy wants a further trade once this long has passed since the last hedge.
    wait_s: float = 0.0


def hedge_size(terms: HedgeTerms, exposure: Exposure, least: float, waited_s: float) -> HedgeSize:
    """`least` is the smallest order, in hedge coins, and `waited_s` the time since the last."""
    buying, selling, spared = exposure.hedge_buying, exposure.hedge_selling, terms.spared
    position = exposure.position - spared[0]
    # An order that may not have filled is never repeated, and never undone. So a buy is sized as if
    # the buys in flight had filled and the sales had not, and a sale the other way round.
    for side, in_flight in ((1, buying), (-1, -selling)) if buying or selling else ((0, 0.0),):
        hedge = exposure.hedge + exposure.carried + in_flight
        own = hedge - spared[1]
        if exposure.carry is not None:
            own -= exposure.carry.part_of(position + own)
        coins, wait_s = _size(terms, exposure, position, own, least, waited_s)
        if abs(terms.for_account) > abs(coins) and terms.for_account * side >= 0:
            coins = terms.for_account
        if any(spared):
            # They may have done our job for us, and no hedge may add to the true exposure.
            to_flat = -exposure.position * exposure.hedge_per_coin - hedge
            coins = min(coins, to_flat, key=abs) if coins * to_flat > 0 else 0.0
        if not side or coins * side > 0:
            is_early = (selling if side > 0 else buying) and waited_s < _FILLS_COME_WITHIN_S
            return HedgeSize(0.0, _FILLS_COME_WITHIN_S) if is_early else HedgeSize(coins, wait_s)
    return HedgeSize(0.0)


def _size(
    terms: HedgeTerms,
    exposure: Exposure,
    position: float,
    hedge: float,
    least: float,
    waited_s: float,
) -> HedgeSize:
    pair, policy, lots_per_coin = terms.pair, terms.policy, exposure.lots_per_coin
    if not lots_per_coin or not (pair.hedges or terms.unwinding or exposure.carry is not None):
        return HedgeSize(0.0)
    if not exposure.hedge_per_coin:
        is_useless = policy.beta() == 0 or (terms.unwinding and not position)
        return HedgeSize(-hedge if is_useless else 0.0)
    lots_per_hedge_coin = lots_per_coin / exposure.hedge_per_coin
    hedge_lots = hedge * lots_per_hedge_coin
    net = position * lots_per_coin + hedge_lots
    planned = policy.trade(position, net) if pair.hedges else None
    lots = wait_s = 0.0
    if pair.hedges:
        lots = _back_to_limit(terms.limit_lots, net, least * abs(lots_per_hedge_coin))
    if planned is not None and waited_s >= planned[1]:
        lots = max(lots, planned[0], key=abs)
    elif planned is not None and abs(planned[0]) >= DRIFT_LOTS:
        wait_s = planned[1]
    if abs(lots) < DRIFT_LOTS and (pair.proxy_hedge or lots != -net):
        lots = 0.0
    if net * hedge_lots > 0 and (terms.unwinding or planned is None or exposure.carry is not None):
        # The hedge itself is now the exposure, or a part of it.
        spare = -math.copysign(min(abs(net), abs(hedge_lots)), net)
        if terms.unwinding or not pair.proxy_hedge or abs(spare) >= DRIFT_LOTS:
            lots = max(lots, spare, key=abs)
    return HedgeSize(lots / lots_per_hedge_coin, wait_s)


def _back_to_limit(limit_lots: float, net: float, least_lots: float) -> float:
    """It goes further than the limit where the venue's smallest order demands it."""
    if not limit_lots:
        return -net
    lots = trade_back_to(limit_lots, net)
    if abs(lots) < DRIFT_LOTS:
        return 0.0
    return math.copysign(least_lots, lots) if abs(lots) < least_lots <= abs(net) else lots

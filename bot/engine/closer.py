"""Closes a DEX position slice by slice, never more than one slice ahead of its hedge."""

import math
from typing import Final

from bot.engine.config import PairConfig
from bot.engine.exposure import Exposure
from bot.engine.hedger import Hedger
from bot.engine.orders import Orders
from bot.engine.taker import Taker

_SLICES: Final = 10


def close_a_slice(
    pair: PairConfig, exposure: Exposure, taker: Taker, orders: Orders, hedger: Hedger | None
) -> bool:
    """Whether an order went out."""
    if orders.unsettled:
        # Until they are settled the position is not known.
        orders.hurry()
        return False
    if not exposure.lots_per_coin or (hedger is not None and _lags(hedger, exposure)):
        return False
    held = abs(exposure.position)
    size = max(1.0, pair.max_lots / _SLICES) / exposure.lots_per_coin
    if exposure.net * exposure.position < 0:
        # The hedge is already behind, by too little to trade.
        size -= abs(exposure.net)
    size = max(size, taker.least_coins())
    if size >= held or taker.is_dust(held - size):
        size = held
    return taker.trade(orders, -math.copysign(size, exposure.position), reduce_only=True)


def is_closed(exposure: Exposure, taker: Taker, orders: Orders, hedger: Hedger | None) -> bool:
    """What is below the venues' minimums cannot be closed, and stays."""
    if orders.unsettled or not taker.is_dust(exposure.position):
        return False
    return hedger is None or not hedger.busy


def _lags(hedger: Hedger, exposure: Exposure) -> bool:
    if not exposure.hedge:
        return False
    overhedged = exposure.net * exposure.in_dex_coins(exposure.hedge) > 0
    return bool(hedger.orders.unsettled) or (overhedged and hedger.behind)

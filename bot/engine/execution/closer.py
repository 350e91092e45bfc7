"""Closes a DEX position slice by slice, never more than one slice ahead of its hedge."""

import math
from typing import Final

from bot.engine.execution.hedger import Hedger
from bot.engine.execution.orders import Orders
from bot.engine.execution.taker import Taker
from bot.engine.risk.exposure import Exposure

_SLICES: Final = 10


class Closer:
    def __init__(
        self, taker: Taker, orders: Orders, exposure: Exposure, hedger: Hedger | None
    ) -> None:
        self.taker = taker
        self._orders = orders
        self._exposure = exposure
        self._hedger = hedger

    def close_a_slice(self, max_lots: float) -> bool:
        """Whether an order went out."""
        taker, orders, exposure = self.taker, self._orders, self._exposure
        if orders.unsettled:
            # Until they are settled the position is not known.
            orders.hurry()
            return False
        if not exposure.lots_per_coin or self._hedge_lags():
            return False
        held = abs(exposure.position)
        size = max(1.0, max_lots / _SLICES) / exposure.lots_per_coin
        if exposure.net * exposure.position < 0:
            # The hedge is already behind, by too little to trade.
            size -= abs(exposure.net)
        size = max(size, taker.least_coins())
        if size >= held or taker.is_dust(held - size):
            size = held
        return taker.trade(orders, -math.copysign(size, exposure.position), reduce_only=True)

    def is_closed(self) -> bool:
        """What is below the venues' minimums cannot be closed, and stays."""
        if self._orders.unsettled or not self.taker.is_dust(self._exposure.position):
            return False
        return self._hedger is None or not self._hedger.busy

    def _hedge_lags(self) -> bool:
        hedger, exposure = self._hedger, self._exposure
        if hedger is None or not exposure.hedge:
            return False
        overhedged = exposure.net * exposure.in_dex_coins(exposure.hedge) > 0
        return bool(hedger.orders.unsettled) or (overhedged and hedger.behind)

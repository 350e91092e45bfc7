"""Closes the quoted position slice by slice, and gets ahead only of a hedge that can follow."""

from typing import Final

from bot.domain.units import NEVER, SECOND
from bot.engine.config import PairConfig
from bot.engine.execution.hedger import Hedger
from bot.engine.execution.ioc import IocExecutor
from bot.engine.risk.exposure import Exposure
from bot.engine.venues.orders import Orders
from bot.model.unwind import next_slice, slice_usd

_USUALLY_DONE_NS: Final = 4 * SECOND


class Closer:
    def __init__(self, executor: IocExecutor, orders: Orders, hedger: Hedger | None) -> None:
        # What stops the hedge, while the rest of the position is kept for that.
        self.held_up_by = ""
        self._executor = executor
        self._orders = orders
        self._hedger = hedger
        self._since = NEVER

    def rest(self) -> None:
        """Nothing is to be closed."""
        self._since, self.held_up_by = NEVER, ""
        if not self._orders.working:
            self._executor.rest()

    def has_just_begun(self, now: int) -> bool:
        return self._since <= now < self._since + _USUALLY_DONE_NS

    def close_a_slice(
        self, pair: PairConfig, exposure: Exposure, now: int, *, only_unhedged: bool = False
    ) -> bool:
        """Whether an order went out."""
        executor, orders, hedger = self._executor, self._orders, self._hedger
        self._since, self.held_up_by = min(self._since, now), ""
        obstacle, other_least = "", None
        if hedger is not None and exposure.hedge and not only_unhedged:
            obstacle = hedger.confirm_it_can_follow(self._since)
            if not obstacle and not hedger.has_orders:
                other_least = abs(exposure.in_quoted_coins(hedger.least_coins()))
        if orders.working:
            # Until they are settled the position is not known.
            orders.expedite()
            return False
        if not exposure.lots_per_coin or executor.is_too_small(exposure.position, closes=True):
            executor.rest()
            self.held_up_by = obstacle
            return False
        hedge = max(exposure.hedge, exposure.hedge + exposure.hedge_in_flight, key=abs)
        coins = next_slice(
            exposure.position,
            exposure.in_quoted_coins(hedge),
            most=slice_usd(pair.lot_usd, pair.max_lots) / pair.lot_usd / exposure.lots_per_coin,
            least=executor.least_coins(),
            other_least=other_least,
        )
        if not coins:
            self.held_up_by = obstacle
            return False
        return executor.trade(orders, coins, reduce_only=True)

    def is_closed(self, exposure: Exposure) -> bool:
        """What the venues refuse as too small stays."""
        if self._orders.working or not self._executor.is_too_small(exposure.position, closes=True):
            return False
        return self._hedger is None or self._hedger.is_closed()

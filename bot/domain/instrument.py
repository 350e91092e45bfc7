"""A market's rules: the grids that prices and sizes lie on, and the limits of an order."""

import math
from decimal import Decimal
from functools import cache
from typing import Final

from msgspec import Struct

from bot.domain.sides import BUY, Side
from bot.domain.units import ZERO

# A float within this share of a step from the grid is on it: 0.1 + 0.2 is 0.3.
_GRID_TOLERANCE: Final = 1e-6


@cache
def _power_of_ten(exponent: int) -> Decimal:
    return Decimal(10) ** exponent


class Instrument(Struct, frozen=True):
    """Sizes are single coins and prices are per coin, whatever unit the venue lists."""

    tick_size: Decimal
    size_step: Decimal
    min_size: Decimal = ZERO
    min_notional: Decimal = ZERO
    max_size: Decimal | None = None
    # Where this is above 0 the tick grows with the price, up to `coarsest_tick`.
    significant_figures: int = 0
    coarsest_tick: Decimal = Decimal(1)
    maintenance_margin: float = 0.01
    active: bool = True
    # Still trading, but the venue has announced the end.
    delisting: bool = False

    def tick_at(self, price: float) -> Decimal:
        if not self.significant_figures:
            return self.tick_size
        exponent = math.floor(math.log10(price)) + 1 - self.significant_figures
        return max(self.tick_size, min(_power_of_ten(exponent), self.coarsest_tick))

    def round_price(self, price: float, side: Side) -> Decimal:
        """Never worse for us than asked: a buy rounds down and a sell up."""
        tick = self.tick_at(price)
        ticks = price / float(tick)
        if side is BUY:
            return math.floor(ticks + _GRID_TOLERANCE) * tick
        return math.ceil(ticks - _GRID_TOLERANCE) * tick

    def round_size(self, size: float) -> Decimal:
        """Down to the step, and to the largest order allowed."""
        step = self.size_step
        if self.max_size is not None:
            size = min(size, float(self.max_size))
        return math.floor(size / float(step) + _GRID_TOLERANCE) * step

    def least_size(self, price: float) -> Decimal:
        """The smallest order that is taken at this price."""
        step = float(self.size_step)
        least = max(float(self.min_size), float(self.min_notional) / price, step)
        return math.ceil(least / step - _GRID_TOLERANCE) * self.size_step

    def is_large_enough(self, size: Decimal, price: Decimal) -> bool:
        return size > 0 and size >= self.min_size and size * price >= self.min_notional

    def is_on_grid(self, price: Decimal, size: Decimal) -> bool:
        return price > 0 and not price % self.tick_at(float(price)) and not size % self.size_step

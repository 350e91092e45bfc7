"""Prices and sizes as whole numbers of ticks and steps."""

import math
from decimal import Decimal
from typing import Final

from bot.domain.sides import BUY, Side

# A float within this share of a step from the grid is on it: 0.1 + 0.2 is 0.3.
_TOLERANCE: Final = 1e-6


class Grid:
    """The multiples of one tick, or of one size step."""

    def __init__(self, step: Decimal) -> None:
        self.step: Final = step
        self.width: Final = float(step)
        self._numerator, self._denominator = step.as_integer_ratio()

    def down(self, value: float) -> int:
        return math.floor(value / self.width + _TOLERANCE)

    def up(self, value: float) -> int:
        return math.ceil(value / self.width - _TOLERANCE)

    def no_worse(self, price: float, side: Side) -> int:
        """A buy rounds down and a sell up."""
        return self.down(price) if side is BUY else self.up(price)

    def exact(self, count: int) -> Decimal:
        return self.step * count

    def value(self, count: int) -> float:
        """The same float as `exact` would turn into, several times sooner."""
        return count * self._numerator / self._denominator


class Grids:
    """One market's. With `figures` above 0 the tick grows with the price, up to `coarsest`."""

    def __init__(
        self, tick: Decimal, step: Decimal, figures: int, coarsest: Decimal, most: Decimal | None
    ) -> None:
        self.sizes: Final = Grid(step)
        self._finest: Final = Grid(tick)
        self._figures: Final = figures
        self._coarsest: Final = coarsest
        self._most_size: Final = math.inf if most is None else float(most)
        self._by_exponent: Final[dict[int, Grid]] = {}

    def prices_at(self, price: float) -> Grid:
        if not self._figures:
            return self._finest
        exponent = math.floor(math.log10(price)) + 1 - self._figures
        grid = self._by_exponent.get(exponent)
        if grid is None:
            tick = max(self._finest.step, min(Decimal(10) ** exponent, self._coarsest))
            grid = self._by_exponent[exponent] = Grid(tick)
        return grid

    def steps_in(self, size: float) -> int:
        """Down to the step, and to the largest order allowed."""
        return self.sizes.down(min(size, self._most_size))

"""A market's rules: the grids that prices and sizes lie on, and the limits of an order."""

from decimal import Decimal
from functools import cached_property

from msgspec import Struct

from bot.domain.grid import Grids
from bot.domain.sides import Side
from bot.domain.units import ZERO


class Instrument(Struct, frozen=True, dict=True):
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

    @cached_property
    def grids(self) -> Grids:
        figures, coarsest = self.significant_figures, self.coarsest_tick
        return Grids(self.tick_size, self.size_step, figures, coarsest, self.max_size)

    def tick_at(self, price: float) -> Decimal:
        return self.grids.prices_at(price).step

    def round_price(self, price: float, side: Side) -> Decimal:
        """Never worse for us than asked: a buy rounds down and a sell up."""
        grid = self.grids.prices_at(price)
        return grid.exact(grid.no_worse(price, side))

    def round_size(self, size: float) -> Decimal:
        """Down to the step, and to the largest order allowed."""
        return self.grids.sizes.exact(self.grids.steps_in(size))

    def least_size(self, price: float) -> Decimal:
        """The smallest order that is taken at this price."""
        grid = self.grids.sizes
        least = max(float(self.min_size), float(self.min_notional) / price, grid.width)
        return grid.exact(grid.up(least))

    def is_large_enough(self, size: Decimal, price: Decimal) -> bool:
        return size > 0 and size >= self.min_size and size * price >= self.min_notional

    def is_on_grid(self, price: Decimal, size: Decimal) -> bool:
        if price <= 0 or size % self.size_step:
            return False
        # Turning a Decimal into a float is slow, and most markets have one tick.
        return not price % (
            self.tick_at(float(price)) if self.significant_figures else self.tick_size
        )

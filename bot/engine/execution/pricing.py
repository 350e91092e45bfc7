"""From an offset to a price on the grid: never crossing, and ahead of a queue where that pays."""

import math

from bot.domain.grid import Grid, Grids
from bot.domain.sides import BUY, Side
from bot.domain.units import BP
from bot.engine.pricing.feed import Feed


def quote_ticks(
    side: Side, wanted: float, grids: Grids, book: Feed, reach_bp: float, size: float
) -> tuple[Grid, int]:
    """The price, as so many ticks of a grid."""
    grid = grids.prices_at(wanted)
    ticks = grid.no_worse(wanted, side)
    level = grid.value(ticks)
    if side is BUY:
        opposite, best, queue, sign = book.ask, book.bid, book.bid_size, 1
    else:
        opposite, best, queue, sign = book.bid, book.ask, book.ask_size, -1
    if sign * (level - opposite) >= 0:
        # Just inside the opposite price, where the tick may be finer than at it.
        tick = grids.prices_at(opposite * (1 - sign * 1e-9)).width
        inside = max(opposite - sign * tick, tick)
        grid = grids.prices_at(inside)
        return grid, grid.no_worse(inside, side)
    if level == best and queue and reach_bp:
        best_grid = grids.prices_at(level)
        ahead_ticks = best_grid.no_worse(level, side) + sign
        ahead = best_grid.value(ahead_ticks)
        step_bp = abs(ahead / level - 1) / BP
        edge_bp = reach_bp + sign * (wanted / level - 1) / BP
        if sign * (ahead - opposite) < 0 and _stepping_pays(
            edge_bp, step_bp, reach_bp, queue / (queue + size)
        ):
            return best_grid, ahead_ticks
    return grid, ticks


def _stepping_pays(edge_bp: float, step_bp: float, reach_bp: float, queue_share: float) -> bool:
    """Behind a long queue a quote fills only as often as one that is a tick deeper."""
    more_fills = math.exp(min(step_bp * (1 + queue_share) / reach_bp, 50.0))
    return (edge_bp - step_bp) * more_fills > edge_bp

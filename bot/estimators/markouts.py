"""α₀ and α₁: how the markout of the takers that reach a depth grows with that depth."""

import math
from typing import Final, NamedTuple

from bot.estimators.depths import DEPTHS, DepthTable, Reached, row_at
from bot.estimators.intensity import Tail
from bot.estimators.running import Measured

_CHANGE_ERRORS: Final = 4.5
_LEAST_RECENT_TAKERS: Final = 15


class MarkoutLine(NamedTuple):
    """α(δ) = alpha + slope·δ. The slope is at least 0: no depth is taken for a safe haven."""

    alpha: Measured
    slope: Measured


def fit_markouts(table: DepthTable, tail: Tail) -> MarkoutLine:
    """Beyond any depth the mean reach is 1/k further, so α(δ) has the slope of markout on reach."""
    row, depth = table.rows[tail.row], DEPTHS[tail.row]
    slope = max(row.slope, 0.0)
    mean_error = math.sqrt(row.residual_variance * row.clustering / row.count)
    slope_error = mean_error / math.sqrt(row.variance_x)
    alpha = Measured(row.mean_y - slope * depth, math.hypot(mean_error, slope_error * depth))
    return MarkoutLine(alpha, Measured(slope, slope_error))


def measure_markout(table: DepthTable, line: MarkoutLine, depth: float) -> Measured:
    """The takers that really got there; the line only bridges from the nearest row with enough."""
    index = min(row_at(depth), len(table.rows) - 1)
    while index and not table.rows[index].enough:
        index -= 1
    mean, error = table.rows[index].markout
    further = max(depth - DEPTHS[index], 0.0)
    return Measured(
        mean + line.slope.value * further, math.hypot(error, line.slope.error * further)
    )


def has_changed(slow: DepthTable, fast: DepthTable, tail: Tail) -> bool:
    """Whether recent takers' α at depth 1/k is beyond what chance makes of the long run's."""
    if tail.row >= len(fast.rows):
        return False
    usual, recent = slow.rows[tail.row], fast.rows[tail.row]
    if recent.weight < _LEAST_RECENT_TAKERS or recent.variance_x <= 0:
        return False
    reach = max(DEPTHS[tail.row], tail.reach.value) + tail.reach.value
    leverage = 1 + (reach - recent.mean_x) ** 2 / recent.variance_x
    # A quiet minute's own scatter would make a small difference look certain.
    scatter = max(recent.residual_variance, usual.residual_variance)
    error = math.sqrt(scatter * leverage * usual.clustering / recent.count)
    difference = abs(_markout_of(recent, reach) - _markout_of(usual, reach))
    return difference > _CHANGE_ERRORS * error + 1e-6


def _markout_of(row: Reached, reach: float) -> float:
    return row.mean_y + row.slope * (reach - row.mean_x)

"""Λ and 1/k: an exponential fitted to the tail of the takers' reach."""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

from bot.estimators.depths import DEPTHS, DepthTable, Reached
from bot.estimators.running import Measured

# An exponential's mean excess is the same beyond every depth. It may differ by this share, or by
# this many standard errors, over the next few mean reaches.
_TOLERANCE: Final = 0.1
_TOLERANCE_ERRORS: Final = 3.0
_CHECKED_REACHES: Final = 3.0
# An exponential's standard deviation equals its mean. Far below, all stopped at one price.
_LEAST_SPREAD: Final = 0.5
# A tail that starts further out than this many mean reaches says nothing of Λ.
_MOST_REACHES: Final = 20.0


class Tail(NamedTuple):
    # Where the tail starts, as an index of DEPTHS.
    row: int
    # Takers a second on each side, had the tail's law held from depth 0.
    arrivals: Measured
    reach: Measured


def fit_tail(table: DepthTable) -> Tail | None:
    """None where the takers' reach has no tail to fit."""
    rows = table.usable()
    if not rows or table.seconds <= 0:
        return None
    start = _tail_start(rows)
    row, depth = rows[start], DEPTHS[start]
    reach, spread = row.mean_x - depth, math.sqrt(row.variance_x)
    if spread <= _LEAST_SPREAD * reach or depth >= _MOST_REACHES * reach:
        return None
    count = row.count / row.clustering
    reach_error = spread / math.sqrt(count)
    arrivals = row.weight * math.exp(depth / reach) / (2 * table.seconds)
    relative_error = math.hypot(count**-0.5, depth * reach_error / reach**2)
    return Tail(start, Measured(arrivals, arrivals * relative_error), Measured(reach, reach_error))


def _tail_start(rows: Sequence[Reached]) -> int:
    """The least depth beyond which reach is exponential, or at which we could quote.

    Most takers on a real tape stop at the best price, and would drown the few that go on. No
    quote is nearer than one mean reach, so there is no call to start further out than that.
    """
    excess = [row.mean_x - depth for row, depth in zip(rows, DEPTHS, strict=False)]
    for start, reach in enumerate(excess):
        if DEPTHS[start] >= reach and rows[start].weight <= rows[0].weight / 2:
            return start
        if all(
            abs(excess[deeper] - reach)
            <= reach * max(_TOLERANCE, _TOLERANCE_ERRORS / math.sqrt(rows[deeper].count))
            for deeper in range(start + 1, len(rows))
            if DEPTHS[deeper] <= DEPTHS[start] + _CHECKED_REACHES * reach
        ):
            return start
    return len(rows) - 1

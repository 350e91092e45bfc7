"""The exact optimum of quoting and hedging together, in whole lots."""

import math
from typing import Final

import numpy as np

from bot.model.hedging import HedgeMarket
from bot.model.optimum import Floats
from bot.model.quotes import Quoting

_STEPS_PER_CHECK: Final = 100
_MAX_CHECKS: Final = 500
_TOLERANCE: Final = 1e-8
# The share of each step that keeps the old value; with none, odd and even lots would oscillate.
_INERTIA: Final = 0.25


def joint_optimum(quoting: Quoting, hedge: HedgeMarket, max_lots: int) -> float:
    """The best risk-adjusted income, in bp on one lot a second, by relative value iteration.

    Values are on a grid of inventory (rows) and exposure (columns), in units of 1/k; time is in
    units of 1/λ̄. The best depths are substituted in, which leaves exponentials of value
    differences. Each step solves for a state's own value, so it is stable at any fill rate.
    """
    lots = np.arange(-max_lots, max_lots + 1, dtype=float)
    sigma = quoting.market.sigma
    variance = np.add.outer(
        (hedge.residual_sigma(sigma) * lots) ** 2, (hedge.removable_sigma(sigma) * lots) ** 2
    )
    charge = quoting.decay * quoting.market.risk * variance / 2 / quoting.fill_rate
    toll = quoting.decay * hedge.cost_per_lot(sigma) * np.arange(-max_lots - 1.0, max_lots + 2)
    values = np.zeros_like(charge)
    gain = checked = math.inf
    for _ in range(_MAX_CHECKS):
        for _ in range(_STEPS_PER_CHECK):
            fills = _log_fill_value(_after_best_hedge(values, toll))
            gain = math.exp(fills[max_lots, max_lots])
            values = np.logaddexp(fills, values + math.log(_INERTIA * gain))
            values -= np.log(gain * (1 + _INERTIA) + charge)
        if abs(gain - checked) <= _TOLERANCE * gain:
            break
        checked = gain
    return gain * quoting.fill_rate / quoting.decay


def _after_best_hedge(values: Floats, toll: Floats) -> Floats:
    """The best of each row's values, less the toll of trading there: a running maximum each way.

    The result has a column more at each end, for the fill that must be hedged at once.
    """
    wall = np.full((len(values), 1), -np.inf)
    values = np.hstack([wall, values, wall])
    by_selling = np.maximum.accumulate(values + toll, axis=1) - toll
    by_buying = np.maximum.accumulate((values - toll)[:, ::-1], axis=1)[:, ::-1] + toll
    best: Floats = np.maximum(by_selling, by_buying)
    return best


def _log_fill_value(values: Floats) -> Floats:
    """The log of the mean of e^value after a bid fill and after an ask fill."""
    after_bid, after_ask = np.full((2, len(values), len(values)), -np.inf)
    after_bid[:-1] = values[1:, 2:]
    after_ask[1:] = values[:-1, :-2]
    both: Floats = np.logaddexp(after_bid, after_ask) - math.log(2)
    return both

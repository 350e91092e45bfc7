"""The reference markets whose figures the tests check."""

from dataclasses import replace

from bot.model.economics import usd_per_day
from bot.model.hedging import HedgeMarket
from bot.model.quotes import Market, risk_per_bp, solve_quotes

LOT_USD = 200
MAX_LOTS = 10
EXAMPLE = Market(
    sigma=3.873, arrivals=52.945 / 3600, reach=3, alpha=2, risk=risk_per_bp(0.001, LOT_USD)
)
# Takers an hour, their reach, and the cost of hedging.
HEDGING = {
    "A": (52.945, 3, 1.5),
    "B": (33.201, 10, 4.5),
    "C": (6.212, 15, 4.5),
    "D": (33.201, 10, 1),
}


def example(**changes):
    return solve_quotes(replace(EXAMPLE, **changes))


def hedging_market(name):
    arrivals, reach, cost = HEDGING[name]
    quoting = example(arrivals=arrivals / 3600, reach=reach, risk=risk_per_bp(0.1, LOT_USD))
    return quoting, HedgeMarket(cost=cost, premium_sigma=0.3)


def dollars(bp_per_second):
    return usd_per_day(bp_per_second, LOT_USD)

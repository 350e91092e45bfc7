"""Risk-adjusted income as a share of the exact optimum: python -m tests.benchmarks.income_share

Income is each fill's depth less its markout after half a second, by when these markets have done
all that a taker caused, less the risk charge at the market's true volatility.
"""

import argparse
import math
import statistics

from bot.cli.settings.load import load_plan
from bot.domain.units import BP
from bot.model.optimum import stationary_optimum
from bot.research.analysis.case import cases
from bot.research.backtest import Backtest
from tests.acceptance.learning import TOXIC_FOR_TWO_HOURS, run
from tests.model.markets import LOT_USD

TEXTBOOK = f"""
capital_usd = 100_000
dex = {{ latency_ms = 0 }}
cex = {{ latency_ms = 0 }}

[pairs.ALT]
lot_usd = {LOT_USD}
max_lots = 10
risk_aversion_per_usd = 0.05
cancel_threshold_bp = 0
hedge_policy = "off"

[pairs.ALT.simulation]
price = 20
tick_size = 0.00001
reference_tick_ms = 1000
dex_spread_bp = 0.2
cex_spread_bp = 0
arrivals_per_hour = 2647.25
"""
STALE = [
    "dex.latency_ms=20",
    "cex.latency_ms=20",
    "pairs.ALT.cancel_threshold_bp=1",
    "pairs.ALT.simulation.reference_tick_ms=100",
    "pairs.ALT.simulation.dex_lag_ms=200",
    "pairs.ALT.simulation.arbitrageurs=true",
]
# Overrides, the hours run, and the hours in which anything can be earned.
MARKETS = {
    "textbook": ([], 6, 6),
    "stale": (STALE, 2, 2),
    "toxic": ([f"pairs.ALT.simulation.changes={TOXIC_FOR_TWO_HOURS}"], 6, 4),
}
PINNED = [
    "pairs.ALT.entry_gate=false",
    "pairs.ALT.model={ sigma_bp_per_sqrt_s = 3.873, arrivals_per_hour = 2647.25, reach_bp = 3, "
    "adverse_selection_bp = 2, adverse_selection_slope = 0, centre_weight = 1 }",
]
BOTS = {
    "This bot, learning": [],
    "This bot, pinned": PINNED,
    "Fixed spread": [*PINNED, "pairs.ALT.strategy=fixed", "pairs.ALT.half_spread_bp=5"],
    "Avellaneda-Stoikov, 1 s clock": [*PINNED, "pairs.ALT.strategy=avellaneda_stoikov"],
}


def share(bot, market, seed):
    overrides, hours, paying_hours = MARKETS[market]
    [truth] = cases(load_plan(None, default=TEXTBOOK))
    optimum = truth.daily_usd(stationary_optimum(truth.quoting, 10).income) * paying_hours / 24
    plan = load_plan(None, [*overrides, *BOTS[bot]], default=TEXTBOOK, seed=seed)
    result = run(Backtest(plan, hours * 3600))
    summary = result.summary
    edge = summary.volume_usd * BP * (summary.mean_depth_bp - summary.markout_curve_bp["0.5"])
    return (edge - result.risk_charge_usd(truth.pair.risk_aversion, truth.market.sigma)) / optimum


def cell(shares):
    mean = f"{statistics.mean(shares):.0%}"
    if len(shares) < 2:
        return mean
    return f"{mean} ± {100 * statistics.stdev(shares) / math.sqrt(len(shares)):.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    seeds = range(parser.parse_args().seeds)
    print(f"| | {' | '.join(MARKETS)} |\n|---{'|--:' * len(MARKETS)}|")
    for bot in BOTS:
        cells = (cell([share(bot, market, seed) for seed in seeds]) for market in MARKETS)
        print(f"| {bot} | {' | '.join(cells)} |", flush=True)

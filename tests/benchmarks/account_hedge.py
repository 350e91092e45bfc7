"""One hedge for the account against one in each market: python -m tests.benchmarks.account_hedge

Eight simulated coins are quoted at a fixed depth, so the rows' fills hardly differ. The risk is the
standard deviation of what the positions and hedges together gain in a minute, scaled to an hour.
"""

import argparse
from collections import Counter
from itertools import pairwise
from statistics import fmean, pstdev

from bot.cli.settings.load import load_plan
from bot.domain.units import MINUTE
from bot.engine.records import Sample
from bot.research.backtest import Backtest, run_backtest

QUIET = {"reference_tick_ms": 2500, "informed_fraction": 0, "dex_spread_bp": 30}
FIXED = {"lot_usd": 200, "strategy": "fixed", "half_spread_bp": 10, "entry_gate": False}
# It has no takers, and so only carries.
INDEX = {"sigma_bp_per_sqrt_s": 1, "common_factor_share": 1, "arrivals_per_hour": 0}
COIN = {"sigma_bp_per_sqrt_s": 2, "arrivals_per_hour": 60, "reach_bp": 10, "cex_spread_bp": 6}
ROWS = {
    "none": ({"hedge_policy": "off"}, {}),
    "each market, beyond 2.5 lots": ({"max_net_lots": 2.5}, {}),
    "each market, beyond 1 lot": ({"max_net_lots": 1}, {}),
    "each market, every fill": ({"hedge_policy": "full"}, {}),
    "the account, beyond $1,500": ({"hedge_policy": "off"}, {"hedge_band_usd": 1500}),
    "the account, beyond $500": ({"hedge_policy": "off"}, {"hedge_band_usd": 500}),
}


def measure(keys, risk, common, hours, seed):
    """The fills, and in dollars an hour the cost of hedging and the risk."""
    coin = FIXED | keys | {"max_lots": 5, "model": {"sigma_bp_per_sqrt_s": 2}}
    coin["simulation"] = QUIET | COIN | {"common_factor_share": common}
    pairs = {f"M{n}": coin for n in range(8)}
    pairs["BTC"] = FIXED | {"max_lots": 100, "simulation": QUIET | INDEX}
    risk = risk | {"beta_to": "BTC", "hedge_with": ["BTC"] if risk else []}
    config = {"capital_usd": 100_000, "cex": {"taker_fee_bp": 4}, "pairs": pairs, "risk": risk}
    by_minute = {}

    def take(records):
        for sample in (record for record in records if type(record) is Sample):
            pnl = sample.pnl_usd
            held = pnl.adverse_selection + pnl.inventory + pnl.basis
            by_minute.setdefault(sample.time // MINUTE, Counter()).setdefault(sample.pair, held)

    plan = load_plan(config | {"seed": seed})
    summary = run_backtest(Backtest(plan, hours * 3600), take).summary
    totals = [each.total() for each in by_minute.values()]
    cost = -summary.pnl_usd.hedge_fees - summary.pnl_usd.hedge_slippage
    risk_usd = pstdev(b - a for a, b in pairwise(totals)) * 60**0.5
    return sum(pair.fills for pair in summary.pairs.values()), cost / hours, risk_usd


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--common", type=float, default=0.8, help="the index's share of variance")
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--seeds", type=int, default=3)
    asked = parser.parse_args()
    print("| hedge | fills | cost, $ an hour | risk, $ an hour |\n|---|--:|--:|--:|")
    for name, row in ROWS.items():
        runs = [measure(*row, asked.common, asked.hours, seed) for seed in range(asked.seeds)]
        fills, cost, risk = map(fmean, zip(*runs, strict=True))
        print(f"| {name} | {fills:.0f} | {cost:.2f} | {risk:.1f} |", flush=True)

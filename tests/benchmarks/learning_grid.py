"""What the bot learns and earns on seeded markets: python -m tests.benchmarks.learning_grid

Each market runs for as many takers as the textbook market has in 12 hours, so 20 takers an hour
take 66 virtual days. It exits 1 if a market misses a bound.
"""

import argparse
import sys

from tests.acceptance.grid import TEXTBOOK, Market

LEAST_INCOME_SHARE = 0.9


def judge(market, seed):
    learned, known = market.learn(market.hours, seed), market.know(market.hours, seed)
    found = learned.summary.estimates
    share = learned.income_usd(market.alpha) / known.income_usd(market.alpha)
    misses = [*market.misses(found), *(["income"] if share < LEAST_INCOME_SHARE else [])]
    cells = (
        seed,
        market.sigma,
        f"{market.arrivals:g} → {found['arrivals_per_hour']:.4g}",
        f"{market.reach:g} → {found['reach_bp']:.2f}",
        f"{market.alpha:g} → {found['adverse_selection_bp']:.2f}",
        f"{market.informed:g} → {found['informed_fraction']:.3f}",
        f"{share:.1%}",
        ", ".join(misses),
    )
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return not misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrivals", type=float, nargs="*", default=[5000, 1000, 150, 20])
    parser.add_argument("--textbook", action="store_true", help="the textbook market too")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    options = parser.parse_args()
    markets = [(TEXTBOOK, seed) for seed in options.seeds if options.textbook]
    markets += [(Market.drawn(a, seed), seed) for a in options.arrivals for seed in options.seeds]
    print("| seed | σ | Λ | 1/k | α | π | income | misses |\n|---" + "|---" * 7 + "|")
    passed = [judge(market, seed) for market, seed in markets]
    sys.exit(not all(passed))

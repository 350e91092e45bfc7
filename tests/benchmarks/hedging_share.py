"""Each hedge policy's income over the exact optimum: python -m tests.benchmarks.hedging_share

In the model's four hedging markets, by backtest, with the risk charge taken off. The errors are
standard errors over the seeds.
"""

import argparse
import math
import statistics

from tests.acceptance.learning import hedging_share
from tests.model.markets import HEDGING


def cell(market, policy, hours, seeds):
    shares = [hedging_share(market, policy, hours, seed)[0] for seed in range(seeds)]
    error = statistics.stdev(shares) / math.sqrt(seeds)
    return f"{statistics.mean(shares):.1%} ± {100 * error:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", nargs="+", default=["band", "viability", "off"])
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    print(f"| | {' | '.join(HEDGING)} |\n|---{'|--:' * len(HEDGING)}|")
    for policy in options.policies:
        cells = (cell(market, policy, options.hours, options.seeds) for market in HEDGING)
        print(f"| `{policy}` | {' | '.join(cells)} |", flush=True)

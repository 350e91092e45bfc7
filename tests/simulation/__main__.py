"""Run seeded fault scenarios: python -m tests.simulation --seeds 10000"""

import argparse
import sys
import traceback
from collections import Counter
from multiprocessing import Pool

from tests.simulation.world import World


def attempt(seed):
    world = World(seed)
    try:
        world.play()
    except Exception:
        return seed, traceback.format_exc(limit=-2), world.injected
    return seed, None, world.injected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    failed, totals = 0, Counter()
    with Pool(options.jobs) as pool:
        for seed, failure, injected in pool.imap(attempt, seeds, chunksize=10):
            totals.update(injected)
            if failure:
                failed += 1
                print(f"seed {seed} failed; replay it with --first {seed}\n{failure}", flush=True)
    print(", ".join(f"{kind} {count:,}" for kind, count in sorted(totals.items())))
    print(f"{len(seeds) - failed} seeds passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

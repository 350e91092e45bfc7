"""What `--out` adds to a backtest, and a report's size: `python -m tests.benchmarks.report_cost`.

Arguments are passed to `perpmaker backtest`; with none it runs the demo for six hours.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

ROUNDS = 3


def cost(arguments):
    """CPU seconds and peak megabytes, as Linux counts them."""
    command = [sys.executable, "-m", "bot", "backtest", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the backtest failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main():
    arguments = sys.argv[1:] or ["--duration", "6h"]
    with TemporaryDirectory() as out:
        rounds = [(cost(arguments), cost([*arguments, "--out", out])) for _ in range(ROUNDS)]
        size = (Path(out) / "report.html").stat().st_size
    for name, costs in zip(("no files", "--out"), zip(*rounds, strict=True), strict=True):
        seconds, megabytes = map(median, zip(*costs, strict=True))
        print(f"{name:9} {seconds:6.2f} s of CPU {megabytes:6.0f} MB")
    print(f"report.html {size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()

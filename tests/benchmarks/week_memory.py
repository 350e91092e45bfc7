"""A daemon's memory over a simulated week of three pairs: `python -m tests.benchmarks.week_memory`.

It is the whole daemon, with its journal and logs, on the demo's pairs slowed to a real market's
pace. It fails if the resident size ever passes that after the first hour by a tenth. Linux only.
"""

import argparse
import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from bot.runtime.control.client import ask
from tests.processes import Processes
from tests.support import ROOT

HOUR_S, DAY_S = 3600, 86_400
PACE = (
    "simulation.reference_tick_ms=3000",
    "simulation.arrivals_per_hour=60",
    "warm_start.arrivals_per_hour=60",
    "cancel_threshold_bp=15",
    "entry_gate=false",
)
SETTINGS = (
    *(f"pairs.*.{setting}" for setting in PACE),
    "cex.stale_after_s=10",
    "risk.max_daily_loss_usd=1e9",
    "risk.max_drawdown_usd=1e9",
)


def resident_mb(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1000


def measure(daemon, seconds):
    state_dir = Path(daemon.started["state_dir"])
    while (status := ask(state_dir, "status"))["seconds"] < seconds:
        time.sleep(0.2 if seconds == HOUR_S else 1)
    megabytes, pairs = resident_mb(daemon), status["pairs"].values()
    fills, orders = (sum(pair[key] for pair in pairs) for key in ("fills", "orders_sent"))
    hours = status["seconds"] / HOUR_S
    print(f"{hours:6.1f} h {megabytes:6.1f} MB {fills:7,} fills {orders:10,} orders", flush=True)
    assert status["state"] == "running", status["status"]["halt"]
    return megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    settings = [word for setting in SETTINGS for word in ("--set", setting)]
    with TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        demo = ROOT / "config" / "demo.toml"
        daemon = processes.daemon(demo, "--speed", 100_000, "--seed", 1, *settings)
        first = measure(daemon, HOUR_S)
        most = max(measure(daemon, quarter * DAY_S / 4) for quarter in range(1, 4 * days + 1))
    print(f"at most {most / first - 1:+.1%} on the first hour")
    return most > 1.1 * first


if __name__ == "__main__":
    sys.exit(main())

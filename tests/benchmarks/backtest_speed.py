"""`backtest` beside NautilusTrader and hftbacktest, on their tape, in turns and by medians.

    python -m tests.benchmarks.backtest_speed --peers PYTHON [--compiled PYTHON] [--rounds 3]

`--peers` is a Python that has both peers, and `--compiled` one that has our wheel. The peers'
scripts, their tape and speed.toml come from ../shared. The peers time their engines alone, on
events that are already in memory. Our time is the whole command's, reading the CSV files included,
less that of the same command on a tape of a hundred quotes. All times are CPU times.
"""

import argparse
import json
import os
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import tomlkit

SHARED = Path(__file__).resolve().parents[3] / "shared"
SPEED = SHARED / "configs" / "speed.toml"
PEERS = {
    "NautilusTrader": SHARED / "benchmarks" / "nautilus_backtest.py",
    "hftbacktest": SHARED / "benchmarks" / "hftbacktest_backtest.py",
}
STEPS_BP = {"calm": 0.15, "busy": 1.0}
TIMES_NAUTILUS = {"calm": 2, "busy": 5}
WRITE_TAPE = """
import runpy, sys
script, quotes, step_bp, folder, *coins = sys.argv[1:]
peer = runpy.run_path(script)
for coin in coins:
    books, trades = (open(f"{folder}/{kind}_{coin}.csv", "w") for kind in ("quotes", "trades"))
    with books, trades:
        books.write("timestamp,bid_price,bid_amount,ask_price,ask_amount\\n")
        trades.write("timestamp,side,price,amount\\n")
        for ns, bid, side in peer["tape"](int(quotes), float(step_bp)):
            books.write(f"{ns},{bid / 10},1.000,{(bid + 1) / 10},1.000\\n")
            if side:
                taker, price = ("buy", bid + 1) if side > 0 else ("sell", bid)
                trades.write(f"{ns + 1_000_000},{taker},{price / 10},0.050\\n")
"""


def run(*command, cwd=None):
    """What it prints, its CPU seconds and its peak megabytes."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, cwd=cwd) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(process.args)}")
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024


class Bench:
    def __init__(self, folder, peers, rounds):
        self.folder, self.peers, self.rounds = folder, peers, rounds
        self.empty = self.tape(100, "calm")

    def tape(self, quotes, mood, coins=("BTC",)):
        folder = self.folder / f"{mood}-{quotes}-{len(coins)}"
        folder.mkdir(exist_ok=True)
        script = PEERS["hftbacktest"]
        run(self.peers, "-c", WRITE_TAPE, script, quotes, STEPS_BP[mood], folder, *coins)
        return folder

    def config(self, coins=("BTC",), learning=False):
        """With learning on, the pinned values are only where it starts from."""
        config = tomllib.loads(SPEED.read_text())
        pair = config["pairs"]["BTC"]
        if learning:
            pair["warm_start"] = pair.pop("model")
        config["pairs"] = dict.fromkeys(coins, pair)
        path = self.folder / f"{len(coins)}-{learning}.toml"
        path.write_text(tomlkit.dumps(config))
        return path

    def ours(self, python, tape, config=SPEED):
        # In another folder, or `-m bot` would find the checkout instead of the wheel.
        backtest = partial(run, python, "-m", "bot", "backtest", "--json", cwd=self.folder)
        _, start_up_s, _ = backtest(SPEED, "--dex", self.empty)
        printed, cpu_s, peak_mb = backtest(config, "--dex", tape)
        summary = json.loads(printed)
        return {
            "events_per_s": summary["market_events"] / (cpu_s - start_up_s),
            "cpu_s": cpu_s - start_up_s,
            "start_up_s": start_up_s,
            "requotes": sum(pair["orders_sent"] for pair in summary["pairs"].values()) / 2,
            "peak_rss_mb": peak_mb,
        }

    def peer(self, script, quotes, mood):
        printed, *_ = run(self.peers, script, "--quotes", quotes, "--step-bp", STEPS_BP[mood])
        figures = json.loads(printed)
        return {key: figures[key] for key in ("events_per_s", "requotes", "peak_rss_mb")}

    def in_turns(self, contenders):
        rounds = [{name: play() for name, play in contenders.items()} for _ in range(self.rounds)]
        return {
            name: {key: median(each[name][key] for each in rounds) for key in rounds[0][name]}
            for name in contenders
        }


def against_peers(bench, builds, quotes, mood):
    tape, learning = bench.tape(quotes, mood), bench.config(learning=True)
    contenders = {name: partial(bench.peer, script, quotes, mood) for name, script in PEERS.items()}
    for build, python in builds.items():
        contenders[build] = partial(bench.ours, python, tape)
        contenders[f"{build}, learning"] = partial(bench.ours, python, tape, learning)
    figures = bench.in_turns(contenders)
    nautilus, compiled_peer = (figures[name] for name in PEERS)
    heads = ("events/s", "requotes", "peak MB", "Nautilus", "hftbacktest")
    print(f"\n{f'{mood}, {quotes:,} quotes':26}" + "".join(f"{head:>13}" for head in heads))
    for name, own in figures.items():
        counts = "".join(f"{own[k]:>13,.0f}" for k in ("events_per_s", "requotes", "peak_rss_mb"))
        ratios = [own["events_per_s"] / peer["events_per_s"] for peer in (nautilus, compiled_peer)]
        holds = {
            "speed": ratios[0] >= TIMES_NAUTILUS[mood],
            "requotes": abs(own["requotes"] / nautilus["requotes"] - 1) <= 0.1,
            "memory": own["peak_rss_mb"] < nautilus["peak_rss_mb"] / 2,
        }
        misses = [f"  MISSED: {k}" for k, met in holds.items() if name in builds and not met]
        print(f"{name:26}{counts}{ratios[0]:>12.2f}x{ratios[1]:>12.3f}x{''.join(misses)}")
    print(f"Our start-up, which is left out: {figures['plain Python']['start_up_s']:.2f} s")


def scaling(bench, python, quotes):
    coins = [f"COIN{letter}" for letter in "ABCDEFGHIJ"]
    ours = partial(partial, bench.ours, python)
    figures = bench.in_turns(
        {
            "once": ours(bench.tape(quotes, "calm")),
            "events": ours(bench.tape(10 * quotes, "calm")),
            "pairs": ours(bench.tape(quotes, "calm", coins), bench.config(coins)),
        }
    )
    once = figures.pop("once")
    print(f"\nFrom {quotes:,} calm quotes in {once['cpu_s']:.2f} s, {once['peak_rss_mb']:.0f} MB:")
    for name, own in figures.items():
        times = own["cpu_s"] / once["cpu_s"]
        print(f"ten times the {name}: {times:.1f} times the time, {own['peak_rss_mb']:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", type=os.path.abspath, required=True, metavar="PYTHON")
    parser.add_argument("--compiled", type=os.path.abspath, metavar="PYTHON")
    parser.add_argument("--quotes", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=[*STEPS_BP, "scaling"])
    args = parser.parse_args()
    if absent := [path for path in (SPEED, *PEERS.values()) if not path.exists()]:
        sys.exit(f"{absent[0]} is missing. Put the folder `shared` beside the checkout.")
    sys.stdout.reconfigure(line_buffering=True)
    builds = {"plain Python": sys.executable} | ({"wheel": args.compiled} if args.compiled else {})
    with TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.peers, args.rounds)
        for mood in STEPS_BP:
            if args.only in (None, mood):
                against_peers(bench, builds, args.quotes, mood)
        if args.only in (None, "scaling"):
            scaling(bench, sys.executable, args.quotes // 2)


if __name__ == "__main__":
    main()

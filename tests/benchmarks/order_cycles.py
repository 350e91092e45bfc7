"""Orders and reconnects must leave nothing behind: `python -m tests.benchmarks.order_cycles`.

A live daemon on the emulator replaces 200,000 quotes and has its sockets cut 500 times. Rate limits
and the waits between reconnects are lifted on both sides, or it would take days. Linux only.
"""

import argparse
import asyncio
import signal
import sys
from pathlib import Path
from subprocess import Popen
from tempfile import TemporaryDirectory
from unittest.mock import patch

from bot.domain.limits import WindowMeter
from bot.domain.sides import BUY, SELL
from tests.benchmarks.week_memory import resident_mb
from tests.wire.stage import HYPERLIQUID, staged

LEVELS = 10
MEASUREMENTS = 10
PRELUDE = """
import asyncio, json, signal, sys
from adapters.live import host, sockets
from bot.domain.limits import WindowMeter
WindowMeter.spend = lambda *_: None
host._SOCKETS_PER_MINUTE = host._PACED_WEIGHT = 10**6
sockets.FIRST_BACKOFF_S = sockets.LONGEST_BACKOFF_S = 0.01
def tell_tasks(*_):
    sys.stderr.write(json.dumps({"event": "tasks", "count": len(asyncio.all_tasks())}) + "\\n")
signal.signal(signal.SIGUSR1, tell_tasks)
"""


async def requote(stage, mid):
    def has_followed():
        wanted = [mid * (1 + n / 1000) for n in range(-LEVELS, LEVELS + 1) if n]
        quotes = stage.quotes()
        return len(quotes) == len(wanted) and all(
            abs(quote - price) < 0.15 for quote, price in zip(quotes, wanted, strict=True)
        )

    stage.emulator.move(mid)
    await stage.until(has_followed, every_s=0.002)


def open_files(process):
    return len(list(Path(f"/proc/{process.popen.pid}/fd").iterdir()))


async def measure(stage):
    daemon = stage.daemon
    await asyncio.sleep(2)
    told = len(daemon.logs("tasks"))
    daemon.signal(signal.SIGUSR1)
    [tasks] = await stage.until(lambda: daemon.logs("tasks")[told:])
    files = open_files(daemon)
    _, page = await asyncio.to_thread(daemon.get, "/metrics")
    series = sum(not line.startswith("#") for line in page.splitlines())
    return {"MB": resident_mb(daemon), "tasks": tasks["count"], "files": files, "series": series}


async def churn(stage, cycles, reconnects):
    stage.pair |= {"levels": LEVELS, "lot_usd": 100, "max_lots": 50}
    stage.dex.faults.traded_before_usd = 10**9
    await stage.start(prelude=PRELUDE)
    rounds, cuts, rows = cycles // (2 * LEVELS), 0, []
    for turn in range(1, rounds + 1):
        await requote(stage, 2000 + turn % 2)
        if cuts < reconnects * turn // rounds:
            cuts += 1
            stage.dex.fill(stage.quote(BUY if cuts % 2 else SELL).client_id, 0.02)
            stage.emulator.venues["dex" if cuts % 4 < 2 else "cex"].drop_sockets()
        if turn % (rounds // MEASUREMENTS) == 0:
            rows.append(await measure(stage))
            sent = (await stage.pair_summary())["orders_sent"]
            print(f"{sent:7,} orders {cuts:4} cuts {rows[-1]}", flush=True)
    await stage.stop()
    return rows


async def run(folder, options):
    with patch.object(WindowMeter, "spend", lambda *_: None):
        async with staged(folder / "bot", options.venues, popen=Popen) as stage:
            return await churn(stage, options.cycles, options.reconnects)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=200_000)
    parser.add_argument("--reconnects", type=int, default=500)
    parser.add_argument("--venues", default=HYPERLIQUID)
    with TemporaryDirectory() as folder:
        first, *_, last = asyncio.run(run(Path(folder), parser.parse_args()))
    growth = {name: last[name] / first[name] - 1 for name in first}
    print(", ".join(f"{name} {share:+.1%}" for name, share in growth.items()))
    return max(growth.values()) > 0.1


if __name__ == "__main__":
    sys.exit(main())

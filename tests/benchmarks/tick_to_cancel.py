"""From a reference frame sent to the signed cancel received, as the venue sees it. Linux only.

    python tests/benchmarks/tick_to_cancel.py [--json] [--seconds 30] [--python PYTHON]

The daemon (risk checks, journal, signing and a scrape each second all on), a plain ccxt loop and
the floor (bare websockets, unsigned) take turns on one core. Emulated venues on another core send
each the same frames and stamp both ends. On Hyperliquid the daemon pulls a quote by amending it,
which cancels it, so the amend is what is timed. The venues' real rate limits stay on, and they
set how many moves fit into a run.
"""

import argparse
import asyncio
import gc
import json
import os
import platform
import sys
import time
from contextlib import AsyncExitStack
from operator import sub
from pathlib import Path
from tempfile import TemporaryDirectory

BEGAN = time.monotonic()
# Without cached bytecode, each process would spend ten seconds compiling ccxt.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

import uvloop  # noqa: E402

from tests.benchmarks import latency_stage  # noqa: E402
from tests.benchmarks.latency_stage import DaemonStage, FloorStage, PeerStage  # noqa: E402

MOST_FLOORS = {"aster": 2.1, "hyperliquid": 1.8}
LOAD = {"pairs": 20, "frames_per_s": 5000}
# On Aster a move costs four of the 240 orders in ten seconds, or 960 in a minute, left to quotes.
MOVES_IN_10_S, MOVES_IN_A_MINUTE = 52, 215
LEAD_IN_S = 0.02
# Twenty pairs keep half of those orders back for their cancels, so they get half the moves.
LOAD_MOVES_IN_A_TURN, LOAD_LEAD_IN_S = 7, 0.3
LOAD_SHARE = 0.3
BACKLOG_US = 2000
WARM_UP_MOVES = 2
# A slow start is taken out of the measuring, so that the usual run keeps to 45 s.
START_WITHIN_S = 11


def percentiles(latencies_us):
    ranked = sorted(latencies_us)
    p50, p99 = (round(ranked[len(ranked) * share // 100]) for share in (50, 99))
    return {"samples": len(ranked), "p50_us": p50, "p99_us": p99}


def taken(stage):
    latencies_us, stage.latencies_us = stage.latencies_us, []
    return latencies_us


async def in_rounds(play, round_s, seconds):
    ends_at = time.monotonic() + seconds
    while True:
        next_at = time.monotonic() + round_s
        await play()
        if max(next_at, time.monotonic()) + round_s > ends_at:
            return
        await asyncio.sleep(next_at - time.monotonic())


async def under_load(loaded, single, move_s, seconds):
    """A backlog would hold up the later moves of a turn, which come down the same socket."""
    turns = []

    async def play():
        before = time.monotonic(), loaded.cpu_s(), loaded.frames
        for _ in range(LOAD_MOVES_IN_A_TURN):
            await loaded.time_one_move(LOAD_LEAD_IN_S)
        after = time.monotonic(), loaded.cpu_s(), loaded.frames
        turns.append(map(sub, after, before))
        for _ in range(2 * LOAD_MOVES_IN_A_TURN):
            await single.time_one_move(LEAD_IN_S)

    await in_rounds(play, 2 * LOAD_MOVES_IN_A_TURN * move_s, seconds)
    (wall_s, cpu_s, frames), latencies_us = map(sum, zip(*turns, strict=True)), taken(loaded)
    ours, alone = percentiles(latencies_us), percentiles(taken(single))
    late = percentiles(latencies_us[LOAD_MOVES_IN_A_TURN - 1 :: LOAD_MOVES_IN_A_TURN])
    holds = {
        "p50": ours["p50_us"] <= 2 * alone["p50_us"],
        "no_backlog": cpu_s < 0.9 * wall_s and late["p50_us"] < ours["p50_us"] + BACKLOG_US,
    }
    return ours | {
        "pairs": len(loaded.coins),
        "frames_per_s": round(frames / wall_s),
        "share_of_a_core": round(cpu_s / wall_s, 2),
        "end_of_a_turn_p50_us": late["p50_us"],
        "ratio_to_one_pair": round(ours["p50_us"] / alone["p50_us"], 2),
        "targets_missed": missed(holds),
    }


def missed(holds):
    return [target for target, met in holds.items() if not met]


def compared(name, ours, ccxt, floor):
    to_floor, to_ccxt = ours["p50_us"] / floor["p50_us"], ccxt["p50_us"] / ours["p50_us"]
    holds = {
        "p50": to_floor <= MOST_FLOORS[name],
        "p99": ours["p99_us"] <= 3 * floor["p99_us"] + 1000,
        "against_ccxt": to_ccxt >= 5,
    }
    return ours | {
        "ratio_to_floor": round(to_floor, 2),
        "times_faster_than_ccxt": round(to_ccxt, 1),
        "ccxt": ccxt,
        "targets_missed": missed(holds),
    }


async def open_all(stages, stack, tasks):
    for stage in stages:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        await stack.enter_async_context(stage.emulator)
        stack.callback(stage.kill)
        stage.start(folder)
    for stage in stages:
        await stage.ready()
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[0]})
    for stage in stages:
        stage.pin(cores[-1])
        if isinstance(stage, DaemonStage):
            tasks[stage] = asyncio.create_task(stage.scrape_each_second())
            stack.callback(tasks[stage].cancel)
    gc.disable()
    for stage in stages * WARM_UP_MOVES:
        await stage.time_one_move(LEAD_IN_S)
        taken(stage)


async def measure(seconds, python):
    floor = FloorStage("aster")
    daemons = {name: DaemonStage(name, python=python) for name in MOST_FLOORS}
    loops = {name: PeerStage(name) for name in MOST_FLOORS}
    loaded = DaemonStage("aster", python=python, **LOAD)
    alone, scrapes = [floor, *daemons.values(), *loops.values()], {}

    async def each_in_turn():
        for stage in alone:
            await stage.time_one_move(LEAD_IN_S)

    async with AsyncExitStack() as stack:
        await open_all([loaded, *alone], stack, scrapes)
        move_s = max(10 / MOVES_IN_10_S, min(seconds, 60) / MOVES_IN_A_MINUTE)
        seconds -= min(max(time.monotonic() - BEGAN - START_WITHIN_S, 0), seconds * 2 / 3)
        ends_at = time.monotonic() + seconds
        load = await under_load(loaded, daemons["aster"], move_s, LOAD_SHARE * seconds)
        scrapes.pop(loaded).cancel()
        loaded.kill()
        await in_rounds(each_in_turn, move_s, ends_at - time.monotonic())
        for stage in (*alone, loaded):
            stage.check()
        for scrape in scrapes.values():
            if scrape.done():
                scrape.result()
    lowest = percentiles(taken(floor))
    return {"python": platform.python_version(), "floor": lowest, "load": load} | {
        name: compared(name, *(percentiles(taken(each[name])) for each in (daemons, loops)), lowest)
        for name in MOST_FLOORS
    }


def show(figures):
    def row(title, each, note=""):
        misses = "".join(f"; MISSED: {target}" for target in each.get("targets_missed", ()))
        print(
            f"{title:32}{each['p50_us']:>8}{each['p99_us']:>8}{each['samples']:>7}  {note}{misses}"
        )

    print(f"{'tick to cancel, µs':32}{'p50':>8}{'p99':>8}{'moves':>7}")
    row("floor", figures["floor"])
    for name in MOST_FLOORS:
        ours = figures[name]
        row(name, ours, f"{ours['ratio_to_floor']} times the floor")
        row("  a plain ccxt loop", ours["ccxt"], f"{ours['times_faster_than_ccxt']} times ours")
    load = figures["load"]
    note = f"{load['ratio_to_one_pair']} times one pair, {load['share_of_a_core']:.0%} of a core"
    row(f"aster, {load['pairs']} pairs, {load['frames_per_s']} frames/s", load, note)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--seconds", type=float, default=30, help="how long to measure for")
    parser.add_argument(
        "--python", type=os.path.abspath, default=sys.executable, help="one that has our wheel"
    )
    parser.add_argument("--signals", action="store_true", help="use the surface strategy")
    args = parser.parse_args()
    if args.signals:
        latency_stage.PAIR.update(latency_stage.WITH_SIGNALS)
    if (load := os.getloadavg()[0]) > os.cpu_count():
        print(f"The load is {load:.1f}: these figures will mostly be waiting.", file=sys.stderr)
    figures = uvloop.run(measure(args.seconds, args.python))
    if args.json:
        print(json.dumps(figures))
    else:
        show(figures)


if __name__ == "__main__":
    main()

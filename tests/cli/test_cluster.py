"""`--scheduler` on a real Dask scheduler and two worker processes, all on loopback."""

import json
import os
import signal
import socket
import sys
from types import SimpleNamespace

import pytest

from tests.processes import Process, Processes, eventually
from tests.research.runs import perpmaker, without_wall_time, write_config
from tests.research.test_calibrate import record
from tests.support import absent

pytestmark = pytest.mark.slow

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
GRID = ("--vary", "pairs.ALT.max_lots=3,5", "--seeds", 4, "--duration", "10m", "--json")


@pytest.fixture
def cluster(tmp_path):
    try:
        from distributed import Client
    except ImportError:
        absent("needs the cluster extra")
    started, card = [], tmp_path / "scheduler.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        started.append(Process(command, tmp_path, os.environ))
        return started[-1]

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(card))
        scheduler.wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path))
        workers = [start("worker", address, *flags) for _ in range(2)]
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield SimpleNamespace(
                address=address, client=client, scheduler=scheduler, workers=workers
            )
    finally:
        for process in started:
            process.kill()


def all_are_busy(cluster):
    running = cluster.client.processing()
    return len(running) == 2 and all(running.values())


def test_it_equals_the_local_sweep_even_when_a_worker_is_killed(cluster, tmp_path):
    command = ("sweep", write_config(tmp_path), *GRID)
    local = without_wall_time(perpmaker(*command).json)
    with Processes(tmp_path) as processes:
        sweep = processes.start(*command, "--scheduler", cluster.address)
        sweep.wait_until(lambda: all_are_busy(cluster), "work on both workers")
        cluster.workers[0].kill()
        assert without_wall_time(sweep.wait().json) == local
    eventually(lambda: len(cluster.client.nthreads()) == 1, "the worker's removal")


def test_a_lost_scheduler_is_a_plain_failure(cluster, tmp_path):
    with Processes(tmp_path) as processes:
        flags = ("--duration", "30d", "--scheduler", cluster.address)
        sweep = processes.start("sweep", write_config(tmp_path), *flags)
        sweep.wait_until(lambda: all_are_busy(cluster), "work on both workers")
        cluster.client.close()
        cluster.scheduler.kill()
        assert "lost the Dask scheduler" in sweep.wait(1).stderr
        assert "Traceback" not in sweep.stderr, sweep.stderr


def test_a_calibration_and_a_split_universe_equal_the_local_ones(cluster, tmp_path):
    tape = record(tmp_path / "tape", 240, dict.fromkeys(("ALT", "BTC", "ZEC"), ""))
    files = ("--dex", tape, "--cex", tape, "--json")
    universe = tmp_path / "all.toml"
    universe.write_text(
        "capital_usd = 10000\ncex = {}\n[universe]\nwatch = ['*']\nmax_quoted = 1\n"
        "defaults = { lot_usd = 200, max_lots = 5 }\n"
    )
    for command in (("calibrate",), ("backtest", universe, "--split", "2m", "--warm-up", "2m")):
        here = perpmaker(*command, *files, "--jobs", 1).json
        there = perpmaker(*command, *files, "--scheduler", cluster.address).json
        assert without_wall_time(there) == without_wall_time(here)
    assert [len(part["pairs"]) for part in there["parts"]] == [3, 3]


@pytest.mark.parametrize("by_ctrl_c", [True, False])
def test_a_split_backtest_that_is_cut_short_keeps_its_finished_parts(cluster, tmp_path, by_ctrl_c):
    config, kept = write_config(tmp_path, "ABCDEFGH"), tmp_path / "parts.jsonl"
    command = ("backtest", config, "--duration", "10m", "--split", "markets", "--out", tmp_path)
    with Processes(tmp_path) as processes:
        backtest = processes.start(*command, "--scheduler", cluster.address)
        backtest.wait_until(lambda: kept.exists() and "\n" in kept.read_text(), "a part")
        cluster.client.close()
        backtest.signal(signal.SIGINT) if by_ctrl_c else cluster.scheduler.kill()
        backtest.wait(0 if by_ctrl_c else 1)
    assert ("same command resumes" if by_ctrl_c else "lost the Dask scheduler") in backtest.stderr
    assert "Traceback" not in backtest.stderr, backtest.stderr
    assert "The parts that finished" in backtest.stdout
    finished = kept.read_text().count("\n")
    assert f"{finished} finished parts" in perpmaker(*command, "--jobs", 1).stderr


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        said = perpmaker("sweep", write_config(tmp_path), "--scheduler", address, exit_code=1)
    assert f"no Dask scheduler answers at {address}" in said.stderr

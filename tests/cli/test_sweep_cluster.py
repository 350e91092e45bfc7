"""`sweep --scheduler` on a real Dask scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import sys
from types import SimpleNamespace

import pytest

from tests.processes import Process, Processes, eventually
from tests.research.runs import perpmaker, without_wall_time, write_config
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


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        said = perpmaker("sweep", write_config(tmp_path), "--scheduler", address, exit_code=1)
    assert f"no Dask scheduler answers at {address}" in said.stderr

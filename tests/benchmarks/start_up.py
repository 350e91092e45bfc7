"""How soon `--help` answers and the demo quotes: `python -m tests.benchmarks.start_up`. Linux only.

Wall time from the start of the process, by medians, with the bytecode already cached.
"""

import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from bot.domain.errors import PerpmakerError
from bot.runtime.control.client import ask
from tests.processes import PATIENCE_S, quoted

PERPMAKER = Path(sys.executable).with_name("perpmaker")
ROUNDS = 5
# How long after the first quote its memory is read.
SETTLE_S = 2


def help_s():
    began = time.perf_counter()
    subprocess.run([PERPMAKER, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def is_quoting(state_dir):
    with suppress(PerpmakerError):
        return quoted(ask(state_dir, "status", timeout_s=PATIENCE_S))


def demo():
    """Seconds to the first resting quote, and peak megabytes."""
    with TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [PERPMAKER, "run", "--state-dir", folder, "--metrics-port", "0"]
        daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            while not is_quoting(Path(folder)):
                if daemon.poll() is not None or time.perf_counter() - began > PATIENCE_S:
                    sys.exit("the demo did not quote")
                time.sleep(0.02)
            quoting_s = time.perf_counter() - began
            time.sleep(SETTLE_S)
            status = Path(f"/proc/{daemon.pid}/status").read_text()
            return quoting_s, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
        finally:
            daemon.kill()
            daemon.wait()


def main():
    rounds = [(help_s(), *demo()) for _ in range(1 + ROUNDS)][1:]
    targets = (("--help", 0.3, "s"), ("the demo quotes", 2, "s"), ("its peak memory", 120, "MB"))
    for (name, most, unit), figures in zip(targets, zip(*rounds, strict=True), strict=True):
        figure = median(figures)
        print(f"{name:16}{figure:7.2f} {unit}{f'  MISSED: {most} {unit}' * (figure > most)}")


if __name__ == "__main__":
    main()

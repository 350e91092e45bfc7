"""`perpmaker` in a real process, forked from one that has already imported it and ccxt.

Those imports take seconds, which is more than most scenarios do.
"""

import multiprocessing
import os
import signal
import sys
import time
from subprocess import TimeoutExpired
from threading import Lock

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *("pytest", "uvloop", "ccxt.pro", "bot.cli.app", "bot.cli.commands.run"),
        *(f"adapters.live.{name}" for name in ("aster", "binance", "bybit", "hyperliquid")),
    ]
)
# An exit code can be read only once, and starting one process reads those of the others.
_REAPING = Lock()


class Fork:
    """As much of `Popen` as `tests.processes` uses, for a command of `python -c`."""

    def __init__(self, command, cwd, env, **_):
        pipes = [_CONTEXT.Pipe(duplex=False) for _ in range(2)]
        writers = [writer for _, writer in pipes]
        self._process = _CONTEXT.Process(target=_run, args=(command[2:], cwd, env, writers))
        with _REAPING:
            self._process.start()
        self.pid = self._process.pid
        self.stdout, self.stderr = (os.fdopen(os.dup(reader.fileno())) for reader, _ in pipes)
        for end in (end for pipe in pipes for end in pipe):
            end.close()

    def poll(self):
        with _REAPING:
            return self._process.exitcode

    def wait(self, timeout):
        give_up_at = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > give_up_at:
                raise TimeoutExpired("perpmaker", timeout)
            time.sleep(0.01)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(program_and_arguments, cwd, env, writers):
    for number, writer in enumerate(writers, 1):
        os.dup2(writer.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    program, *sys.argv[1:] = program_and_arguments
    exec(program, {})

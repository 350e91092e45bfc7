"""Where long work runs: on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from functools import partial
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Final, NamedTuple, Protocol, TypeVar

from bot.domain.errors import BadInputError, RunError

if TYPE_CHECKING:
    from distributed import Client, Future

Task = TypeVar("Task")
Result = TypeVar("Result")

RELEASE: Final = version("perpmaker")
_CONNECT_TIMEOUT_S: Final = 10


class Workers(Protocol):
    def count(self) -> int:
        """How many tasks can run at once."""

    def start(
        self, work: Callable[[Task], Result], tasks: Mapping[str, Task]
    ) -> Iterator[tuple[str, Result]]:
        """Each result comes under its task's key, as it finishes. Other processes start at once."""


class Spread(NamedTuple):
    """`--jobs` and `--scheduler`. None is a flag that was left out."""

    jobs: int | None = None
    scheduler: str | None = None

    @contextmanager
    def workers(
        self, warn: Callable[[str], None], note: Callable[[str], None]
    ) -> Iterator[Workers]:
        if self.jobs and self.scheduler:
            warn("--jobs is ignored: the cluster's workers do the work.")
        with _cluster(self.scheduler, note) if self.scheduler else _cores(self.jobs) as workers:
            yield workers


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Cores:
    """Loky's, which unlike the standard library's do not run the caller's script again."""

    def __init__(self, count: int, lifeline: Connection) -> None:
        self._count = count
        self._lifeline = lifeline
        self._pool: Any = None

    def count(self) -> int:
        return self._count

    def start(
        self, work: Callable[[Task], Result], tasks: Mapping[str, Task]
    ) -> Iterator[tuple[str, Result]]:
        if self._count == 1:
            return ((key, work(task)) for key, task in tasks.items())
        if tasks and self._pool is None:
            import loky

            self._pool = loky.ProcessPoolExecutor(
                min(self._count, len(tasks)),
                initializer=_end_with_the_parent,
                initargs=(self._lifeline,),
            )
        with _ctrl_c_held_back():
            keys = {self._pool.submit(work, task): key for key, task in tasks.items()}
        return ((keys[future], future.result()) for future in as_completed(keys))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


@contextmanager
def _cores(jobs: int | None) -> Iterator[Workers]:
    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    try:
        with lifeline, closing(_Cores(jobs or _usable_cores(), lifeline)) as cores, held_end:
            yield cores
    except BrokenProcessPool:
        raise RunError(
            "a worker was killed, perhaps for lack of memory. Run again with fewer --jobs."
        ) from None


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers started meanwhile inherit this, so it cannot reach one that is still importing."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with_the_parent(lifeline: Connection) -> None:
    """However the parent stops, even by SIGKILL, its end of the pipe closes."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


class _Cluster:
    """Dask itself gives a lost worker's tasks to another."""

    def __init__(self, client: "Client", address: str, note: Callable[[str], None]) -> None:
        self._client = client
        self._address = address
        self._note = note

    def count(self) -> int:
        with self._explaining():
            if not self._client.nthreads():
                self._note(f"Waiting for workers. Start some with `dask worker {self._address}`.")
                self._client.wait_for_workers(1)
            return max(sum(self._client.nthreads().values()), 1)

    def start(
        self, work: Callable[[Task], Result], tasks: Mapping[str, Task]
    ) -> Iterator[tuple[str, Result]]:
        if not tasks:
            return iter(())
        self.count()
        with self._explaining():
            checked = partial(_in_release, RELEASE, work)
            futures = self._client.map(checked, list(tasks.values()), pure=False)
        return self._results(dict(zip(futures, tasks, strict=True)))

    def _results(self, keys: Mapping["Future[Any]", str]) -> Iterator[tuple[str, Any]]:
        import distributed

        with self._explaining():
            for future in distributed.as_completed(list(keys), loop=self._client.loop):
                yield keys[future], future.result()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (CancelledError, OSError):
            raise RunError(f"lost the Dask scheduler at {self._address}. Start it again.") from None
        except KilledWorker:
            raise RunError(
                "one task lost worker after worker. See their logs: they may lack memory."
            ) from None
        except (ImportError, RuntimeError) as error:
            raise RunError(
                f"the cluster cannot run a task ({str(error).splitlines()[0]}). Install this "
                "release of perpmaker for the scheduler and for every worker."
            ) from None


def _in_release(release: str, work: Callable[[Task], Result], task: Task) -> Result:
    if release != RELEASE:
        raise RunError(
            f"a worker has perpmaker {RELEASE}, and this machine {release}. "
            "Install the same release on all of them."
        )
    return work(task)


@contextmanager
def _cluster(address: str, note: Callable[[str], None]) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise BadInputError(
            "--scheduler needs Dask, which is not installed. Install perpmaker with its cluster "
            "extra: pip install '.[cluster]' in a checkout."
        ) from None
    # Dask logs a traceback for each failure that is told in plain words here.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise BadInputError(
            f"--scheduler {address} is no address ({error}). Write tcp://HOST:8786."
        ) from None
    except OSError:
        raise RunError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        yield _Cluster(client, address, note)

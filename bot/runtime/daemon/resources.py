"""What a daemon claims on its host before it speaks to any venue: locks, journal and listeners."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

from bot.domain.errors import BadInputError, PerpmakerError, RunError
from bot.runtime.control.protocol import DEMO_FOLDER
from bot.runtime.control.server import control_socket
from bot.runtime.identity import hold_markets, identity
from bot.runtime.journal.store import JournalStore, discard_simulated
from bot.runtime.monitoring.http import listen
from bot.runtime.plan import Plan

_LOCK_NAME: Final = "daemon.lock"
_DEMOS_SIDE_BY_SIDE: Final = 9


@dataclass(frozen=True)
class HostResources:
    state_dir: Path
    journal: JournalStore
    control: socket.socket
    http: socket.socket
    metrics_url: str


@contextmanager
def claim_resources(plan: Plan, *, scratch: bool, any_port: bool) -> Iterator[HostResources]:
    """`scratch` starts afresh in a folder of the demo's own.

    With `any_port`, a metrics port that is taken is replaced by a free one.
    """
    with ExitStack() as held:
        if scratch:
            state_dir = _hold_scratch_folder(plan.state_dir, held)
        else:
            state_dir = plan.state_dir
            held.enter_context(_hold_state_folder(state_dir))
        held.enter_context(hold_markets(plan))
        http = held.enter_context(_listen(plan, any_port))
        control = held.enter_context(control_socket(state_dir))
        host, port = http.getsockname()[:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}/metrics"
        journal = JournalStore(state_dir, identity(plan))
        yield HostResources(state_dir.absolute(), journal, control, http, url)


def _hold_scratch_folder(parent: Path, held: ExitStack) -> Path:
    """The first that is free, or a temporary one where nothing can be written."""
    for number in range(1, _DEMOS_SIDE_BY_SIDE + 1):
        folder = parent / (DEMO_FOLDER if number == 1 else f"{DEMO_FOLDER}-{number}")
        with suppress(PerpmakerError), ExitStack() as attempt:
            attempt.enter_context(_hold_state_folder(folder))
            if discard_simulated(folder):
                held.enter_context(attempt.pop_all())
                return folder
    return Path(held.enter_context(TemporaryDirectory(prefix="perpmaker-demo-")))


@contextmanager
def _hold_state_folder(path: Path) -> Iterator[None]:
    """One daemon to a folder. The lock dies with its process, so a stale file blocks nobody."""
    try:
        _make_private(path)
        lock = os.open(path / _LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise BadInputError(
            f"cannot use {path} as the state folder: {cause}. Give --state-dir a folder that "
            "you can write to."
        ) from None
    try:
        _take_lock(lock, path)
        yield
    finally:
        os.close(lock)


def _make_private(path: Path) -> None:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    # A folder that holds other things, or is another's, keeps its mode: our files have their own.
    if path.stat().st_uid == os.getuid() and not any(path.iterdir()):
        path.chmod(0o700)


def _take_lock(lock: int, path: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.pread(lock, 16, 0).decode(errors="replace").strip()
        raise RunError(
            f"another perpmaker (process {holder or 'unknown'}) is running on {path}. Stop it "
            "first, or give this one its own --state-dir."
        ) from None
    os.pwrite(lock, f"{os.getpid():<16}".encode(), 0)


def _listen(plan: Plan, any_port: bool) -> socket.socket:
    try:
        return listen(plan.metrics_host, plan.metrics_port)
    except RunError:
        if not any_port:
            raise
        return listen(plan.metrics_host, 0)

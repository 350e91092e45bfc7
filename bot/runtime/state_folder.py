"""The state folder: private to its owner, and held by one daemon at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from bot.domain.errors import BadInputError, RunError

LOCK_NAME: Final = "daemon.lock"


@contextmanager
def hold_state_folder(path: Path) -> Iterator[None]:
    """The kernel drops the lock when its process dies, so a stale file blocks nobody."""
    try:
        _make_private(path)
        lock = os.open(path / LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise BadInputError(
            f"cannot use {path} as the state folder: {cause}. Give --state-dir a folder that "
            "you can write to."
        ) from None
    try:
        _take(lock, path)
        yield
    finally:
        os.close(lock)


def _make_private(path: Path) -> None:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    # A folder that holds other things, or is another's, keeps its mode: our files have their own.
    if path.stat().st_uid == os.getuid() and not any(path.iterdir()):
        path.chmod(0o700)


def _take(lock: int, path: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.pread(lock, 16, 0).decode(errors="replace").strip()
        raise RunError(
            f"another perpmaker (process {holder or 'unknown'}) is running on {path}. Stop it "
            "first, or give this one its own --state-dir."
        ) from None
    os.pwrite(lock, f"{os.getpid():<16}".encode(), 0)

"""The request weight that this user's commands on this host have lately spent at a venue.

Each entry is an empty file, named for the venue, the time and the weight. It appears whole, so no
process waits for a lock, and one that is killed leaves nothing to mend.
"""

import os
from collections import Counter
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from tempfile import gettempdir
from time import time_ns
from typing import Final

from bot.domain.units import MINUTE, SECOND, to_ns

# Longer than any venue's window.
_KEPT_NS: Final = 2 * MINUTE


def _folder() -> Path:
    folder = Path(gettempdir(), f"perpmaker-requests-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} is another user's")
    return folder


class Spending:
    """Where the folder cannot be used, nothing is shared, and each command keeps its own pace."""

    def __init__(self, origin: str, window_s: float) -> None:
        self._venue = sha256(origin.encode()).hexdigest()[:16]
        self._window_ns = to_ns(window_s)

    def enter(self, weight: int) -> Counter[int]:
        """Returns the window's weight, this included, by its age in seconds. Older entries go."""
        by_age, now = Counter[int](), time_ns()
        with suppress(OSError):
            folder = _folder()
            if weight:
                (folder / f"{self._venue}-{now}-{weight}").touch()
            for entry in folder.iterdir():
                with suppress(ValueError):
                    venue, at, spent = entry.name.split("-")
                    # An entry from the future was made before the clock was set back.
                    age_ns = abs(now - int(at))
                    if age_ns > _KEPT_NS:
                        entry.unlink(missing_ok=True)
                    elif venue == self._venue and age_ns < self._window_ns:
                        by_age[age_ns // SECOND] += int(spent)
        return by_age

"""Which state folder a command means."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path

from bot.cli import options, output
from bot.domain.errors import BadInputError, PerpmakerError
from bot.runtime.control.protocol import DEMO_FOLDER
from bot.runtime.journal.schema import FILE_NAME


def has_journal(state_dir: Path) -> bool:
    """A folder that is closed to us may have one."""
    try:
        return (state_dir / FILE_NAME).exists()
    except OSError:
        return True


def find_run(
    state_dir: Path,
    holds_a_run: Callable[[Path], bool] = has_journal,
    error: type[PerpmakerError] = BadInputError,
) -> Path:
    """The folder given; or the demo's, when that is the default and only the demo is there.

    Any other run inside it is named in an `error`, and never guessed at: it may be real money.
    """
    state_dir = state_dir.expanduser()
    if holds_a_run(state_dir):
        return state_dir
    runs = [folder for folder in _subfolders(state_dir) if holds_a_run(folder)]
    if not runs:
        return state_dir
    demo = options.DEFAULT_STATE_DIR / DEMO_FOLDER
    if demo in runs and all(_is_a_demo(folder) for folder in runs):
        output.note(f"Found the demo, on {demo}.")
        return demo
    flags = " or ".join(f"--state-dir {shlex.quote(str(folder))}" for folder in runs)
    raise error(f"the run is in a folder inside {state_dir}. Give {flags}.")


def _subfolders(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_dir())
    except OSError:
        return []


def _is_a_demo(folder: Path) -> bool:
    """Demos that run side by side are numbered."""
    return re.fullmatch(rf"{DEMO_FOLDER}(-\d+)?", folder.name) is not None

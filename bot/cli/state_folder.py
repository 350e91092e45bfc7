"""Which state folder a command means."""

from collections.abc import Callable
from pathlib import Path

from bot.cli import options, output
from bot.runtime.control.protocol import DEMO_FOLDER
from bot.runtime.journal.schema import FILE_NAME


def has_journal(state_dir: Path) -> bool:
    """A folder that is closed to us may have one."""
    try:
        return (state_dir / FILE_NAME).exists()
    except OSError:
        return True


def find_run(state_dir: Path, holds_a_run: Callable[[Path], bool] = has_journal) -> Path:
    """The folder given; or the demo's, when that is the default and only the demo is there."""
    demo = state_dir / DEMO_FOLDER
    if state_dir == options.DEFAULT_STATE_DIR and holds_a_run(demo) and not holds_a_run(state_dir):
        output.note(f"Found the demo, on {demo}.")
        return demo
    return state_dir.expanduser()

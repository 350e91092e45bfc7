"""Outside data and system programs: a test without them skips, except in CI, where it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def absent(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_path(relative):
    path = SHARED / relative
    if not path.exists():
        absent(f"needs ../shared/{relative}")
    return path


def system_program(name):
    return shutil.which(name) or absent(f"needs the program {name}")

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.tools import DEPLOY
from tests.support import system_program


@pytest.mark.slow
def test_systemd_finds_no_fault_in_the_units_with_the_live_drop_in(tmp_path):
    for unit in (DEPLOY / "systemd").glob("*.service"):
        text = unit.read_text().replace("/opt/perpmaker/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    (tmp_path / "perpmaker.service.d").mkdir()
    shutil.copy(DEPLOY / "systemd/live.conf", tmp_path / "perpmaker.service.d")

    command = [system_program("systemd-analyze"), "verify", *tmp_path.glob("*.service")]
    verdict = subprocess.run(command, capture_output=True, text=True, check=False)
    # A misspelt key is only a warning, and the machine's own units may have theirs.
    assert "perpmaker" not in verdict.stderr
    assert verdict.returncode == 0

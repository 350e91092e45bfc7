import re

import pytest

from tests.deploy.tools import output_of
from tests.processes import Processes
from tests.support import ROOT


def recipe(way_into_the_container):
    """The documented command, run here instead."""
    page = (ROOT / "docs/deployment.md").read_text(encoding="utf-8")
    [command] = re.findall(f"^{way_into_the_container} (-c .*?)^(?:```|docker)", page, re.M | re.S)
    return f"sh {command}"


@pytest.mark.slow
def test_a_backup_of_a_running_daemon_restores_its_books(tmp_path):
    with Processes(tmp_path) as processes:
        shell = {"cwd": tmp_path, "env": processes.env | {"PERPMAKER_STATE_DIR": "state"}}
        daemon = processes.daemon("--speed", 10)
        first = daemon.wait_for_log("fill")["trade_id"]

        def backup_has_the_fill():
            output_of("sh", "-c", recipe("docker compose exec -T bot sh"), **shell)
            return first.encode() in (tmp_path / "backup.db").read_bytes()

        daemon.wait_until(backup_has_the_fill)
        began = daemon.stop().json["start_time"]

        output_of("sh", "-c", recipe("docker compose run [^\n]* sh bot"), **shell)
        assert len(list(tmp_path.glob("state.*/journal.db"))) == 1
        restored = processes.daemon()
        books = restored.wait_until_quoting()
        assert books["start_time"] == began
        assert any(pair["fills"] for pair in books["pairs"].values())

import shutil

import pytest

from bot.runtime.journal.store import JournalStore
from tests.browser import visit
from tests.emulation import emulate_process
from tests.processes import Processes
from tests.research.runs import AWKWARD, assert_sound, perpmaker, rows, write_config


def paper_run(folder, state_dir, names, duration):
    where = ("--state-dir", state_dir, "--metrics-port", 0)
    with Processes(folder) as processes:
        config, flags = write_config(folder, names), ("--duration", duration, "--speed", 2000)
        return processes.run("run", config, *where, *flags, "--json").json


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A state folder that has seen a restart, and the daemon's last summary."""
    folder = tmp_path_factory.mktemp("report")
    paper_run(folder, "state", [AWKWARD], "20m")
    return folder / "state", paper_run(folder, "state", [AWKWARD], "45m")


def test_the_report_has_the_daemons_totals_and_leaves_the_journal_untouched(stopped, tmp_path):
    state_dir, summary = stopped
    before = {path: path.read_bytes() for path in state_dir.iterdir() if path.is_file()}
    said = perpmaker("report", "--state-dir", state_dir, "--out", tmp_path, "--json")
    assert said.json["pairs"] == summary["pairs"]
    assert said.json["report"] == str(tmp_path / "report.html")
    assert "Paper run on a simulated market" in (tmp_path / "report.html").read_text()
    assert {path: path.read_bytes() for path in state_dir.iterdir() if path.is_file()} == before


def test_both_go_into_the_state_folder_unless_told_otherwise(stopped, tmp_path):
    state_dir = shutil.copytree(stopped[0], tmp_path / "state")
    assert str(state_dir / "report.html") in perpmaker("report", "--state-dir", state_dir).stdout
    assert "no money moved" in perpmaker("export", "--state-dir", state_dir).stdout
    assert (state_dir / "report.html").exists()
    assert rows(state_dir / "export" / "statement.csv")[0]["trading"] == "paper"


def test_the_export_reconciles_with_the_venues_and_the_daemon(stopped, tmp_path):
    state_dir, summary = stopped
    said = perpmaker("export", "--state-dir", state_dir, "--out", tmp_path, "--json")
    pair, venues = summary["pairs"][AWKWARD], said.json["venues"]
    assert said.stderr == ""
    assert [venue["opening_balance_usd"] for venue in venues] == [50_000, 50_000]
    assert sum(venue["funding_usd"] for venue in venues) == pytest.approx(
        pair["pnl_usd"]["funding"]
    )
    unrealised = sum(
        line["closing_size"] * pair[f"{line['venue']}_mid"] - line["closing_cost_usd"]
        for line in said.json["positions"]
    )
    equity = sum(venue["closing_balance_usd"] for venue in venues) + unrealised
    assert equity == pytest.approx(100_000 + summary["pnl_usd"]["total"], abs=1e-6)
    assert len(rows(tmp_path / "balances.csv")) >= 4
    fills = rows(tmp_path / "fills.csv")
    assert len(fills) == pair["fills"] + pair["hedges"]
    assert {fill["pair"] for fill in fills} == {AWKWARD}


@pytest.mark.parametrize("command", ["report", "export"])
def test_a_folder_with_no_journal_or_a_damaged_one_is_bad_input(tmp_path, command):
    assert "holds no journal" in perpmaker(command, "--state-dir", tmp_path, exit_code=2).stderr
    (tmp_path / "journal.db").write_text("not a database" * 100)
    assert "is damaged" in perpmaker(command, "--state-dir", tmp_path, exit_code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["journal.db"]


def test_a_journal_with_no_figures_yet_says_so(tmp_path):
    JournalStore(tmp_path, {}).close()
    assert "no figures yet" in perpmaker("report", "--state-dir", tmp_path, exit_code=2).stderr


def test_a_paper_run_that_cannot_be_compared_is_refused(stopped, tmp_path):
    command = ("report", "--state-dir", stopped[0], "--out", tmp_path, "--paper")
    assert "--paper" in perpmaker(*command, tmp_path, exit_code=2).stderr
    paper_run(tmp_path, "other", ["OTHER"], "10s")
    assert "same name" in perpmaker(*command, tmp_path / "other", exit_code=2).stderr


@pytest.mark.slow
def test_a_running_daemon_can_be_reported_on_and_exported(tmp_path):
    with Processes(tmp_path) as processes:
        daemon = processes.daemon(write_config(tmp_path), "--speed", 50)
        daemon.wait_for_log("fill", venue="cex")
        export = ("export", "--state-dir", tmp_path / "state", "--json")
        daemon.wait_until(lambda: perpmaker(*export).json["rows"]["fills"])
        assert "had not stopped" in processes.run("report").stderr
        daemon.stop()


@pytest.mark.slow
def test_the_page_sets_the_model_and_a_paper_run_beside_what_happened(stopped, tmp_path):
    state_dir, summary = stopped
    paper = paper_run(tmp_path, "paper", [AWKWARD], "10m")["pairs"][AWKWARD]
    perpmaker("report", "--state-dir", state_dir, "--paper", tmp_path / "paper", "--out", tmp_path)
    seen = visit(tmp_path / "report.html")
    assert_sound(seen)
    markouts = (2, paper["markout_bp"], summary["pairs"][AWKWARD]["markout_bp"])
    assert "\t".join(f"{markout:.2f} bp" for markout in markouts) in seen.text
    assert "Round trip of an order" in seen.text
    assert AWKWARD in seen.text
    assert any("Paper run" in chart.text for chart in seen.charts)


@pytest.mark.slow
def test_a_live_runs_export_agrees_with_the_emulated_venues(tmp_path):
    with Processes(tmp_path) as processes, emulate_process(tmp_path / "emulator") as venues:
        processes.env |= venues.keys
        # The second start reads each venue's equity again, after the trading of the first.
        for _ in range(2):
            daemon = processes.daemon(venues.config, "--live")
            daemon.wait_for_log("fill", venue="cex")
            daemon.stop()
        theirs = venues.books()
    state = ("--state-dir", tmp_path / "state")
    said = perpmaker("export", *state, "--out", tmp_path, "--json")
    assert (said.stderr, said.json["paper"]) == ("", False)
    assert said.json["rows"]["fills"] == theirs["dex"]["fills"] + theirs["cex"]["fills"]
    assert said.json["rows"]["balances"] >= 4
    for line in said.json["positions"]:
        assert line["closing_size"] == float(theirs[line["venue"]]["position"])
    assert "Live run on aster (loopback)" in perpmaker("report", *state).stdout


@pytest.mark.parametrize("command", ["report", "export"])
def test_with_no_other_run_they_find_the_demos(stopped, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PERPMAKER_STATE_DIR", raising=False)
    shutil.copytree(stopped[0], "state/demo")
    assert "Found the demo" in perpmaker(command).stderr
    shutil.copytree(stopped[0], "state", dirs_exist_ok=True)
    assert "demo" not in perpmaker(command).stdout

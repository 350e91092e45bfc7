"""The control commands as real processes, against a real daemon."""

import asyncio
import json
import os
import signal
import stat
import tempfile
from pathlib import Path

import pytest
import tomlkit

from bot.cli.settings.load import demo_path
from bot.domain.errors import RunError
from bot.runtime.control.client import ask, ping
from bot.runtime.control.server import control_socket, serve_control
from bot.runtime.event_loop import cancel_all
from bot.runtime.journal.reader import JournalReader
from tests.processes import quoted

PAIRS = ["CALM", "BRISK", "WILD"]
NOBODY = 65534


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "bot.toml"
    path.write_text(demo_path().read_text())
    return path


@pytest.fixture
def daemon(processes, config):
    daemon = processes.daemon(config, "--speed", 10)
    daemon.wait_until_quoting()
    return daemon


def per_pair(status, key):
    return [pair[key] for pair in status["status"]["pairs"].values()]


def pause_with_a_position(daemon, name):
    folder = Path(daemon.started["state_dir"])

    def holds(status):
        pair = status["status"]["pairs"][name]
        return abs(pair["lots"]) > 0.5 and abs(pair["lots"] - pair["net_lots"]) > 0.1

    while True:
        daemon.wait_for_status(holds)
        ask(folder, "pause", name)
        if holds(daemon.wait_for_status(lambda status: name not in quoted(status))):
            return
        ask(folder, "resume", name)


def test_pause_and_resume_act_on_one_pair_or_all_and_status_says_why(processes, daemon):
    assert "BRISK: paused" in processes.run("pause", "--pair", "brisk").stdout
    daemon.wait_for_status(lambda status: quoted(status) == ["CALM", "WILD"])
    shown = processes.run("status").stdout
    for expected in ("SIMULATED", "BRISK is out", "= Reach", "CALM bid", "Spread"):
        assert expected in shown
    paused = processes.run("pause", "--json").json
    assert (paused["state"], quoted(paused)) == ("paused", [])
    processes.run("resume", "--pair", "WILD")
    daemon.wait_for_status(lambda status: quoted(status) == ["WILD"])
    processes.run("resume")
    daemon.wait_until_quoting()


def test_a_paused_start_quotes_nothing_and_commands_take_several_pairs(processes, config):
    daemon = processes.daemon(config, "--speed", 30, "--paused")
    status = daemon.wait_for_status(lambda status: status["seconds"] > 15)
    assert status["state"] == "paused"
    assert [pair["orders_sent"] for pair in status["pairs"].values()] == [0, 0, 0]
    two = ("--pair", "CALM", "--pair", "wild")
    assert "there is no pair ETH" in processes.run("resume", *two, "--pair=ETH", exit_code=2).stderr
    assert daemon.status()["state"] == "paused"
    processes.run("resume", *two)
    daemon.wait_for_status(lambda status: quoted(status) == ["CALM", "WILD"])
    assert list(processes.run("flatten", *two, "--json").json["pairs"]) == ["CALM", "WILD"]
    assert per_pair(daemon.status(), "state") == ["paused"] * 3


@pytest.mark.slow
def test_status_holds_the_state_the_summary_and_each_quotes_parts(processes, daemon):
    status = processes.run("status", "--pair", "CALM", "--json").json
    assert (status["state"], status["mode"], list(status["pairs"])) == (
        "running",
        "paper",
        ["CALM"],
    )
    assert status.keys() >= daemon.stop().json.keys()
    [bid] = per_pair(status, "bid")
    assert bid["parts_bp"].keys() >= {"reach", "adverse_selection", "fee", "skew", "carry"}


@pytest.mark.slow
def test_a_pause_survives_a_restart(processes, daemon, config):
    processes.run("pause", "--pair", "CALM")
    daemon.kill()
    again = processes.daemon(config)
    status = again.wait_for_status(lambda status: quoted(status) == PAIRS[1:])
    assert per_pair(status, "state")[0] == "paused"


@pytest.mark.slow
def test_a_halt_holds_after_a_restart_until_resume_clears_it(processes, config):
    daemon = processes.daemon(config, "--speed", 30, "--set", "risk.max_drawdown_usd=0.01")
    daemon.wait_for_status(lambda status: status["state"] == "halted")
    daemon.stop()
    again = processes.daemon(config)
    status = again.wait_for_status(
        lambda s: all(v["reconciled"] for v in s["status"]["venues"].values())
    )
    assert (status["state"], quoted(status)) == ("halted", [])
    assert "Halted" in processes.run("status").stdout
    processes.run("resume")
    again.wait_until_quoting()


@pytest.mark.slow
def test_flatten_closes_both_legs_of_one_pair_or_all(processes, daemon):
    pause_with_a_position(daemon, "WILD")
    wild = processes.run("flatten", "--pair", "WILD", "--json").json["pairs"]["WILD"]
    assert (wild["dex_position"], wild["cex_position"]) == (0, 0)
    daemon.wait_for_status(lambda status: quoted(status) == PAIRS[:2])
    flat = processes.run("flatten", "--json").json
    assert {p[f"{leg}_position"] for p in flat["pairs"].values() for leg in ("dex", "cex")} == {0}
    assert not quoted(flat)


@pytest.mark.slow
def test_a_passive_flatten_closes_without_taking_on_the_dex(processes, daemon):
    pause_with_a_position(daemon, "WILD")
    processes.run("flatten", "--passive", "--pair", "WILD")
    flat = daemon.wait_for_status(lambda status: per_pair(status, "state")[2] != "flattening")
    wild = flat["pairs"]["WILD"]
    assert (wild["dex_position"], wild["cex_position"], wild["pnl_usd"]["maker_fees"]) == (0, 0, 0)


def test_reload_takes_one_pair_or_all_and_a_bad_file_changes_nothing(processes, daemon, config):
    good = config.read_text().replace("max_lots = 8", "max_lots = 4")
    config.write_text(good.replace("lot_usd", "lot_ust", 1))
    assert "Did you mean lot_usd?" in processes.run("reload", exit_code=2).stderr
    config.write_text(good.replace("[pairs.CALM", "[pairs.STILL"))
    daemon.signal(signal.SIGHUP)
    daemon.wait_until(lambda: len(daemon.logs("reload_refused")) == 2)
    assert "the list of pairs needs a restart" in daemon.logs("reload_refused")[1]["detail"]
    assert per_pair(daemon.wait_until_quoting(), "max_lots") == [8, 8, 8]
    config.write_text(good)
    one = processes.run("reload", "--pair", "WILD")
    assert one.stdout == "Reloaded WILD.\n  pairs.WILD.max_lots: 8 -> 4\n"
    assert "not taken" in one.stderr
    assert "pairs.CALM.max_lots, pairs.BRISK.max_lots" in one.stderr
    assert per_pair(daemon.status(), "max_lots") == [8, 8, 4]
    daemon.signal(signal.SIGHUP)
    daemon.wait_for_status(lambda status: per_pair(status, "max_lots") == [4, 4, 4])
    folder = Path(daemon.started["state_dir"])
    assert ask(folder, "reload")["changes"] == []
    config.write_text(
        good.replace("[pairs.WILD.warm_start]", "[pairs.WILD.warm_start]\ninformed_fraction = 0.5")
    )
    [change] = ask(folder, "reload")["changes"]
    assert change == {"key": "pairs.WILD.warm_start.informed_fraction", "old": None, "new": 0.5}
    daemon.kill()
    with JournalReader(folder) as journal:
        journalled = [each.detail for each in journal.notices() if each.code == "setting_changed"]
    assert journalled == [
        *(f"pairs.{name}.max_lots: 8 -> 4" for name in ("WILD", "CALM", "BRISK")),
        "pairs.WILD.warm_start.informed_fraction: left out -> 0.5",
    ]


@pytest.mark.slow
def test_reloaded_risk_limits_act_and_lifting_their_halt_keeps_a_pause(processes, config):
    daemon = processes.daemon(config, "--speed", 30)
    daemon.wait_for_log("starting")
    processes.run("pause", "--pair", "CALM")
    settings = tomlkit.parse(config.read_text())

    def reload(table, **keys):
        table.update(keys)
        config.write_text(tomlkit.dumps(settings))
        return processes.run("reload").stdout

    assert "WILD.max_drawdown_usd: left out -> 0.01" in reload(
        settings["pairs"]["WILD"], max_drawdown_usd=0.01, max_daily_loss_usd=900
    )
    status = daemon.wait_for_status(lambda status: status["state"] == "halted")
    assert status["status"]["halt"]["code"] == "pair_drawdown"
    assert [state == "halted" for state in per_pair(status, "state")] == [False, False, True]
    daemon.wait_for_status(lambda status: status["pairs"]["BRISK"]["dex_position"])
    settings.setdefault("risk", {})
    said = reload(
        settings["risk"], on_loss_limit="close", max_drawdown_usd=0.01, max_net_exposure_usd=9000
    )
    assert 'risk.on_loss_limit: "hedge" -> "close"' in said
    status = daemon.wait_for_status(
        lambda status: (
            per_pair(status, "state") == ["halted"] * 3 and not any(per_pair(status, "lots"))
        )
    )
    assert status["status"]["max_net_exposure_usd"] == 9000
    assert "Paused as well as halted: CALM" in processes.run("status").stdout
    settings["pairs"]["WILD"]["max_drawdown_usd"] = 900
    reload(settings["risk"], max_drawdown_usd=900)
    assert "stays so: CALM." in processes.run("resume").stderr
    daemon.wait_for_status(lambda status: quoted(status) == ["BRISK", "WILD"])


@pytest.mark.slow
def test_a_deep_state_folder_works_and_bad_requests_are_explained(processes, tmp_path):
    deep = tmp_path / ("deep " * 20) / ("é" * 60)
    assert "no daemon is running" in processes.run("pause", "--state-dir", deep, exit_code=1).stderr
    daemon = processes.daemon(state_dir=deep)
    daemon.wait_until_quoting()
    refused = processes.run("pause", "--pair", "ETH", "--state-dir", deep, exit_code=2)
    assert "there is no pair ETH. The daemon has CALM, BRISK, WILD." in refused.stderr
    variables = {"PERPMAKER_STATE_DIR": str(deep)}
    assert processes.run("pause", "--json", env=variables).json["state"] == "paused"
    modes = {stat.S_IMODE(path.stat().st_mode) for path in deep.iterdir()}
    assert (stat.S_IMODE(deep.stat().st_mode), modes) == (0o700, {0o600})


@pytest.mark.parametrize(
    ("line", "says"),
    [
        (b'{"verb": "status", "x": ' + b"[" * 30_000 + b"]" * 30_000 + b"}", "does not know"),
        (b"\xff", "does not know"),
        (b'{"verb": "pause", "pair": [[]]}', "does not know"),
        (b" " * 70_000, "65,536 bytes at most"),
    ],
    ids=["deep", "no text", "mistyped", "long"],
)
async def test_a_request_that_is_none_gets_a_refusal_and_no_traceback(tmp_path, caplog, line, says):
    with control_socket(tmp_path) as listener:
        serving = asyncio.create_task(serve_control(listener, pytest.fail))
        reader, writer = await asyncio.open_unix_connection(listener.getsockname())
        writer.write(line + b"\n")
        assert says in json.loads(await reader.readline())["error"]
        writer.close()
        await cancel_all([serving])
    assert not caplog.records


def test_a_daemon_that_accepts_and_never_answers_is_silent(tmp_path):
    with control_socket(tmp_path), pytest.raises(RunError, match="did not answer"):
        ping(tmp_path, timeout_s=0.05)


def test_another_user_cannot_open_the_socket_even_in_an_open_folder():
    with tempfile.TemporaryDirectory() as name, control_socket(folder := Path(name)):
        folder.chmod(0o777)
        assert stat.S_IMODE((folder / "control.sock").stat().st_mode) == 0o600
        if os.geteuid() == 0:
            os.seteuid(NOBODY)
            try:
                with pytest.raises(RunError, match="is another user's"):
                    ask(folder, "pause", timeout_s=1)
            finally:
                os.seteuid(0)


@pytest.mark.slow
def test_a_pause_is_confirmed_though_every_market_is_only_watched(processes, config):
    processes.daemon(config, "--set", "universe.max_quoted=0", state_dir="state")
    assert "paused. It only watches its 3 markets" in processes.run("pause").stdout

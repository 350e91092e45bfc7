import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bot.cli.app import COMMANDS
from bot.cli.main import invoke
from bot.cli.options import parse_duration
from bot.cli.settings.load import demo_path
from bot.runtime.control.server import control_socket


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hangup = signal.getsignal(signal.SIGHUP)
    yield
    signal.signal(signal.SIGHUP, hangup)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_has_help(name, capsys):
    assert invoke([name, "--help"]) == 0
    assert f"perpmaker {name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("10m", 600), ("1.5H", 5400), ("3d", 259_200), ("1h 30m", 5400)],
)
def test_a_duration_has_a_unit(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["run", "--live"], 'need trading = "live"'),
        (["run", "--duration", "90"], "such as 90s"),
        (["run", "--duration", "0s"], "longer than zero"),
        (["run", "--speed", "0"], "--speed must be from"),
        (["run", "--speed", "nan"], "--speed must be from"),
        (["run", "absent.toml"], "absent.toml: No such file"),
        (["run", "--set", "leverage=0"], "leverage: must be at least 1"),
        (["run", "--state-dir", str(demo_path())], "it is a file"),
        (["run", "--record", str(demo_path())], "it is a file"),
        (["scan", "--venues", "astr,bybit"], "--venues: dex.adapter: no such adapter"),
        (["init", "--coin", "ethusdt"], "Write --coin ETH."),
        (["init", "--venues", "bybit,aster"], "give aster or hyperliquid"),
        (["pause", "--state-dir", "a", "--state-dir=b"], "--state-dir takes one value"),
        (["backtest", "--seed", "1", "--duration", "1s", "--seed", "2"], "--seed takes one value"),
        (["init", "--coin", "ETH", "--coin", "SOL"], "--coin takes one value"),
        (["run", "--speed", "0", "--speed", "0", "--json", "--json"], "--speed must be from"),
        (["panic", str(demo_path())], "trades on paper"),
        (["watchdog", str(demo_path())], "trades on paper"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause_and_leaves_nothing(arguments, says, capsys, tmp_path):
    assert invoke(arguments) == 2
    out, err = capsys.readouterr()
    assert says in err
    assert not out
    assert not list(tmp_path.iterdir())


def test_data_in_the_place_of_a_configuration_is_pointed_to_its_flag(tmp_path, capsys):
    (tmp_path / "quotes.csv").write_text("time,bid,ask\n1,2,3\n")
    assert invoke(["backtest", "quotes.csv"]) == 2
    assert "goes after --dex" in capsys.readouterr().err


def test_a_command_that_is_interrupted_says_so(monkeypatch, capsys):
    def interrupt(*_, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr("bot.cli.commands.analyze.load_plan", interrupt)
    assert invoke(["analyze"]) == 0
    assert "Stopped before the end" in capsys.readouterr().err


SIGNAL_ON_IMPORTING_TYPER = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # as in a shell's background job
def hook(event, details):
    if event == "import" and details[0] == "typer":
        try:
            os.kill(os.getpid(), {})
        except KeyboardInterrupt:
            pass  # as some libraries do
sys.addaudithook(hook)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_while_the_libraries_load_is_heeded_with_no_traceback(processes, number):
    stopped = processes.run("init", prelude=SIGNAL_ON_IMPORTING_TYPER.format(number.value))
    assert stopped.stderr == "Stopped before the end.\n"


@pytest.mark.parametrize(("arguments", "exit_code"), [(["init"], 0), (["init", "."], 2)])
def test_a_reader_that_has_left_does_not_change_the_exit_code(arguments, exit_code):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        command = [sys.executable, "-m", "bot", *arguments]
        assert subprocess.call(command, stdout=pipe, stderr=pipe) == exit_code


@pytest.mark.parametrize("command", ["status", "pause", "flatten"])
def test_a_daemon_in_a_subfolder_is_named_and_the_demo_is_not_taken_for_it(command, capsys):
    demo, live = Path("state/demo"), Path("state/live")
    demo.mkdir(parents=True)
    live.mkdir()
    with control_socket(demo), control_socket(live):
        assert invoke([command]) == 1
    assert "Give --state-dir state/demo or --state-dir state/live." in capsys.readouterr().err


@pytest.mark.parametrize("command", ["report", "export"])
def test_a_journal_in_a_subfolder_is_named(command, capsys):
    Path("state/paper").mkdir(parents=True)
    Path("state/paper/journal.db").touch()
    assert invoke([command]) == 2
    assert "Give --state-dir state/paper." in capsys.readouterr().err

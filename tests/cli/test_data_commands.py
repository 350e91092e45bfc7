"""`inspect`, `record` and `scan`."""

import pytest

from adapters.files import TAPES
from bot.cli.settings.load import demo_path
from bot.domain.errors import BadInputError
from tests.adapters.files.reading import quotes, trades
from tests.emulation import emulate_process
from tests.research.runs import perpmaker


@pytest.fixture
def emulator(request, tmp_path):
    with emulate_process(tmp_path / "emulator", request.param) as emulator:
        yield emulator


def test_inspect_tells_a_person_and_a_program(tmp_path):
    quotes(tmp_path / "quotes.csv", [0, 1000, 31_000], symbol="[b]\x1bX")
    trades(tmp_path / "trades.csv", [5, 5, 9])
    said = perpmaker("inspect", tmp_path).stdout
    assert "no quote for 30 s after 2023-11-14T22:13:21" in said
    assert "repeated trades, dropped: 1" in said
    assert "[B]X" in said
    report = perpmaker("inspect", tmp_path, "--json").json
    keys = ("format", "quotes", "trades", "traded_size", "repeats_dropped", "last_time")
    expected = ["CSV quotes, CSV trades", 3, 2, 2, 1, "2023-11-14T22:13:51.000000Z"]
    assert [report[key] for key in keys] == expected


def test_a_folder_with_no_data_is_bad_input(tmp_path):
    assert "no market data in" in perpmaker("inspect", tmp_path, exit_code=2).stderr


def test_a_recording_of_the_simulator_is_the_market_that_a_backtest_meets(tmp_path):
    run = (demo_path(), "--duration", "20s", "--seed", 3, "--json")
    recorded = perpmaker("record", *run, "--out", tmp_path).json
    held = TAPES.inspect([tmp_path])
    assert (held["quotes"], held["trades"]) == (recorded["quotes"], recorded["trades"])
    simulated = perpmaker("backtest", *run).json
    replayed = perpmaker("backtest", *run, "--dex", tmp_path, "--cex", tmp_path).json
    for name, pair in simulated["pairs"].items():
        assert replayed["pairs"][name]["dex_mid"] == pair["dex_mid"]
    assert "already holds" in perpmaker("record", *run, "--out", tmp_path, exit_code=2).stderr
    assert "feeds alone" in perpmaker("replay", tmp_path, exit_code=2).stderr


def test_scan_needs_to_be_told_its_venues():
    assert "--venues" in perpmaker("scan", exit_code=2).stderr
    assert "a DEX and a CEX" in perpmaker("scan", "--venues", "aster", exit_code=2).stderr


def quotes_in(folder):
    try:
        return TAPES.inspect([folder])["quotes"]
    except BadInputError:
        return 0


@pytest.mark.slow
@pytest.mark.parametrize("emulator", ["aster,binanceusdm", "hyperliquid,bybit"], indirect=True)
def test_scan_record_and_backtest_on_the_emulator_with_no_keys(emulator, processes, tmp_path):
    config, tape = emulator.config, tmp_path / "tape"

    markets = processes.run("scan", config, "--json").json["markets"]
    assert {"ETH", "SOL", "KAVA", "PEPE", "FLOKI"} <= {market["coin"] for market in markets}
    assert "PURR" not in {market["coin"] for market in markets}
    scores = [market["score_usd_per_day"] for market in markets if not market["obstacle"]]
    assert len(scores) > 4
    assert scores == sorted(scores, reverse=True)

    crashing = processes.start("record", config, "--out", tape)
    seen = crashing.wait_until(lambda: quotes_in(tape) > 20 and quotes_in(tape), "some quotes")
    crashing.kill()
    kept = quotes_in(tape)
    assert kept >= seen
    recorded = processes.run("record", config, "--out", tape, "--duration", "5s", "--json").json
    assert all(market["quotes"] for market in recorded["markets"])
    held = TAPES.inspect([tape])
    assert held["quotes"] == kept + recorded["quotes"]
    assert held["marked_gaps"] >= 2

    summary = processes.run("backtest", config, "--dex", tape, "--cex", tape, "--json").json
    assert summary["pairs"]["ETH"]["orders_sent"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("emulator", ["aster,binanceusdm"], indirect=True)
def test_a_live_run_on_the_emulator_replays_to_the_same_commands(emulator, processes):
    processes.env |= emulator.keys
    daemon = processes.daemon(emulator.config, "--live", "--record", "tape")
    daemon.wait_for_log("fill", venue="cex")
    summary = daemon.stop().json
    replayed = processes.run("replay", "tape", "--json").json
    assert replayed["same"]
    assert replayed["summary"]["pairs"]["ETH"]["fills"] == summary["pairs"]["ETH"]["fills"] > 0

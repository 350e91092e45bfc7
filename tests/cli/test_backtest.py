import json
import re
import signal
from decimal import Decimal

import pytest

from tests.browser import visit
from tests.processes import Processes
from tests.research.runs import (
    AWKWARD,
    assert_sound,
    perpmaker,
    rows,
    without_wall_time,
    write_config,
)
from tests.support import shared_path

PARTS = {
    *("spread", "adverse_selection", "inventory", "basis"),
    *("hedge_slippage", "hedge_fees", "maker_fees", "funding"),
}
PAIR_KEYS = {
    *("pnl_usd", "fills", "hedges", "orders_sent", "mean_depth_bp", "markout_bp"),
    *("mean_square_lots", "mean_square_net_lots", "max_abs_lots", "quoting_fraction"),
    *("dex_position", "cex_position", "dex_mid", "cex_mid", "estimates"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two pairs, for long enough to pay funding: the folder, and what was printed."""
    folder = tmp_path_factory.mktemp("backtest")
    config = write_config(folder, ("ALT", AWKWARD))
    said = perpmaker("backtest", config, "--duration", "61m", "--out", folder / "out", "--json")
    return folder / "out", said.json


def assert_the_books_follow_from_the_fills(summary, fills):
    for name, pair in summary["pairs"].items():
        pnl = Decimal(pair["pnl_usd"]["funding"])
        for venue, count in (("dex", "fills"), ("cex", "hedges")):
            own = [fill for fill in fills if (fill["pair"], fill["venue"]) == (name, venue)]
            position = Decimal(0)
            for fill in own:
                size = Decimal(fill["size"]) * {"buy": 1, "sell": -1}[fill["side"]]
                position += size
                pnl -= size * Decimal(fill["price"]) + Decimal(fill["fee_usd"])
            pnl += position * Decimal(pair[f"{venue}_mid"] or 0)
            assert (len(own), float(position)) == (pair[count], pair[f"{venue}_position"])
        assert pair["pnl_usd"]["total"] == pytest.approx(float(pnl), abs=1e-6)
    by_pair = [pair["pnl_usd"] for pair in summary["pairs"].values()]
    for pnl in (summary["pnl_usd"], *by_pair):
        assert sum(pnl[part] for part in PARTS) == pytest.approx(pnl["total"], abs=1e-6)
    assert summary["pnl_usd"]["total"] == pytest.approx(sum(p["total"] for p in by_pair), abs=1e-6)


def test_the_folder_holds_the_printed_summary_the_fills_and_the_report(run):
    folder, summary = run
    written = {path.name for path in folder.iterdir()}
    assert written == {"summary.json", "fills.csv", "fair.csv", "report.html"}
    assert json.loads((folder / "summary.json").read_text()) == summary


def test_the_summary_has_the_public_keys(run):
    _, summary = run
    assert summary.keys() >= {"start_time", "seconds", "market_events", "wall_seconds", "pairs"}
    assert summary["seconds"] == 61 * 60
    assert summary["pnl_usd"].keys() == PARTS | {"total"}
    assert all(pair.keys() >= PAIR_KEYS for pair in summary["pairs"].values())
    assert summary["pairs"]["ALT"]["estimates"]["reach_bp"] == 5


def test_fills_have_the_public_columns_and_an_id_each(run):
    fills = rows(run[0] / "fills.csv")
    assert ",".join(fills[0]) == "time,pair,venue,side,price,size,fee_usd,trade_id"
    assert all(re.fullmatch(r"2026-01-01T\d\d:\d\d:\d\d\.\d{6}Z", fill["time"]) for fill in fills)
    assert {fill["pair"] for fill in fills} == {"ALT", AWKWARD}
    assert len({(fill["pair"], fill["venue"], fill["trade_id"]) for fill in fills}) == len(fills)


def test_the_total_follows_from_the_fills_the_final_mids_and_funding(run):
    folder, summary = run
    assert all(summary["pnl_usd"][part] for part in PARTS)
    assert_the_books_follow_from_the_fills(summary, rows(folder / "fills.csv"))


@pytest.mark.slow
def test_one_seed_gives_one_result_byte_for_byte_in_any_process(tmp_path):
    command = ("backtest", write_config(tmp_path, ("A", "B")), "--duration", "5m", "--seed", 7)
    with Processes(tmp_path) as processes:
        for hashing in "12":
            processes.run(*command, "--out", hashing, env={"PYTHONHASHSEED": hashing})

    def read(name):
        files = (tmp_path / folder / name for folder in "12")
        return {re.sub(rb'"wall_seconds": \S+', b"", file.read_bytes()) for file in files}

    assert [len(read(name)) for name in ("summary.json", "fills.csv", "report.html")] == [1, 1, 1]


def test_the_seed_and_settings_change_the_result_and_writing_files_does_not(tmp_path):
    command = ("backtest", write_config(tmp_path), "--duration", "5m", "--json")

    def result(*flags):
        return without_wall_time(perpmaker(*command, *flags).json)

    assert result() == result("--out", tmp_path / "out")
    assert result() != result("--seed", 1)
    assert result("--set", "dex.maker_fee_bp=0")["pnl_usd"]["maker_fees"] == 0


def test_with_no_file_it_runs_the_demo_and_says_that_it_is_simulated():
    said = perpmaker("backtest", "--duration", "1m")
    assert "simulated market" in said.stdout
    assert "Spread earned" in said.stdout


def test_a_run_too_short_to_trade_still_writes_everything(tmp_path):
    perpmaker("backtest", write_config(tmp_path), "--duration", "1ms", "--out", tmp_path)
    assert rows(tmp_path / "fills.csv") == []
    assert "$0.00" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--duration", "12"], "90s"),
        (["--duration", "0s"], "longer than zero"),
        (["--seed", "-1"], "--seed"),
        (["--set", "pairs.ALT.max_lot=3"], "max_lots"),
        (["--set", "pairs.ALT.lot_usd=-1"], "lot_usd"),
        (["--set", "nonsense"], "KEY=VALUE"),
        (["--dex", "missing.csv"], "missing.csv"),
        (["--dex", "bot.toml"], "bot.toml"),
        (["--cex", "bot.toml"], "--dex"),
        (["--out", "bot.toml"], "it is a file"),
    ],
)
def test_bad_input_is_named_and_leaves_earlier_results_alone(tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fills.csv").write_text("earlier")
    config = write_config(tmp_path)
    out = () if "--out" in flags else ("--out", ".")
    said = perpmaker("backtest", config, "--json", *out, *flags, exit_code=2)
    assert words in said.stderr
    assert said.stdout == ""
    assert {path.name for path in tmp_path.iterdir()} == {"bot.toml", "fills.csv"}
    assert (tmp_path / "fills.csv").read_text() == "earlier"


def test_a_missing_configuration_is_named(tmp_path):
    assert "nowhere.toml" in perpmaker("backtest", tmp_path / "nowhere.toml", exit_code=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly_and_leaves_no_half_written_file(tmp_path, number):
    with Processes(tmp_path) as processes:
        long = processes.start("backtest", "--duration", "300d", "--out", "out")
        long.wait_until(lambda: any(file.stat().st_size for file in tmp_path.glob("out/.fills*")))
        long.signal(number)
        assert "nothing was written" in long.wait().stderr
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.slow
def test_the_total_follows_from_the_fills_on_a_real_tape(tmp_path):
    data = shared_path("data/binance-eth-2024-08-08")
    files = ("--dex", data / "usdm.gz", "--cex", data / "spot.gz", "--duration", "2m")
    # Quotes ask for a hedge's fee, and at the usual one none is hedged in so short a time.
    flags = ("--set", "cex.taker_fee_bp=0.1", "--out", tmp_path)
    said = perpmaker("backtest", shared_path("configs/replay.toml"), *files, *flags)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "usdm.gz" in said.stdout
    assert summary["pairs"]["REAL"]["hedges"] > 0
    assert_the_books_follow_from_the_fills(summary, rows(tmp_path / "fills.csv"))


@pytest.mark.slow
def test_the_report_draws_offline_and_shows_a_pairs_name_as_text(run):
    folder, summary = run
    seen = visit(folder / "report.html")
    assert_sound(seen)
    assert {chart.title for chart in seen.charts} >= {
        *("Equity", "Drawdown", "PnL by part", "Price, quotes and fills"),
        *("Inventory and hedge", "Markout curve", "Time out of the market"),
    }
    assert AWKWARD in seen.text
    assert f"${abs(summary['pnl_usd']['total']):,.2f}" in seen.text
    assert "Predicted and actual" in seen.text


def test_a_folder_in_place_of_the_configuration_is_pointed_to_its_flag(tmp_path):
    assert "Data goes after --dex" in perpmaker("backtest", tmp_path, exit_code=2).stderr

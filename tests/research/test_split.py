import json
from itertools import pairwise

import pytest

import perpmaker as api
from bot.domain.events import Book
from bot.domain.sides import CEX
from bot.domain.units import SECOND
from bot.engine.views import Pnl, Summary
from bot.research.backtest import SIMULATED_START
from bot.research.curves import PnlPoint
from bot.research.split.parts import PartResult
from bot.research.split.totals import combine, joined_curve
from tests.research.runs import perpmaker, rows, without_wall_time, write_config
from tests.research.test_calibrate import record

KIND = {"A": ", sigma_bp_per_sqrt_s = 1, reach_bp = 6"}
MINUTES = ("2026-01-01T00:00:00", "2026-01-01T00:02:00", "2026-01-01T00:04:00")


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Market B is listed in the second period."""

    def late(events):
        listed = SIMULATED_START + 150 * SECOND
        return (e for e in events if getattr(e, "pair", "") != "B" or e.time >= listed)

    return record(tmp_path_factory.mktemp("tape"), 240, {"A": "", "B": ""}, late)


@pytest.fixture(scope="module")
def split(tape, tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    command = ("backtest", write_config(folder, "AB"), "--dex", tape, "--cex", tape)
    command += ("--split", "2m", "--split", "markets", "--jobs", 1, "--out", folder)
    return folder, command, perpmaker(*command, "--json").json


def alone(tmp_path, tape, names, *flags):
    files = ("--dex", tape, "--cex", tape)
    return perpmaker("backtest", write_config(tmp_path, names), *files, *flags, "--json").json


def test_each_part_is_the_backtest_of_its_market_and_period(split, tape, tmp_path):
    parts = {part["name"]: part for part in split[2]["parts"]}
    assert list(parts) == [f"A {MINUTES[0]}", f"A {MINUTES[1]}", f"B {MINUTES[1]}"]
    for name, part in parts.items():
        market, since = name.split()
        until = dict(pairwise(MINUTES))[since]
        expected = without_wall_time(alone(tmp_path, tape, market, "--from", since, "--to", until))
        assert expected["pairs"][market]["fills"] > 0
        assert {key: part[key] for key in expected} == expected


def test_the_total_keeps_the_meaning_of_each_key(split):
    folder, _, whole = split
    first, second, only = (pair for part in whole["parts"] for pair in part["pairs"].values())
    assert whole["pnl_usd"]["total"] == pytest.approx(
        sum(each["pnl_usd"]["total"] for each in (first, second, only))
    )
    assert whole["seconds"] == pytest.approx(240, abs=3)
    assert whole["pairs"]["B"] == only
    joined = whole["pairs"]["A"]
    assert joined["positions"] == second["positions"]
    depths = sum(each["mean_depth_bp"] * each["volume_usd"] for each in (first, second))
    assert joined["mean_depth_bp"] * joined["volume_usd"] == pytest.approx(depths)
    out_s = sum(joined["seconds_out"].values())
    assert joined["quoting_fraction"] == pytest.approx(1 - out_s / whole["seconds"], abs=1e-3)

    assert json.loads((folder / "summary.json").read_text()) == whole
    fills = [row for row in rows(folder / "fills.csv") if row["pair"] == "A"]
    assert len(fills) == joined["fills"] + joined["hedges"]
    held = abs(only["dex_position"]) * only["dex_mid"] + abs(only["cex_position"]) * only["cex_mid"]
    assert float(rows(folder / "parts.csv")[2]["left_open_usd"]) == pytest.approx(held)
    assert held > 0


def test_it_resumes_and_says_how_it_differs_from_one_account(split):
    folder, command, whole = split
    assert without_wall_time(perpmaker(*command, "--json").json) == without_wall_time(whole)
    said = perpmaker(*command)
    assert "3 finished parts were taken" in said.stderr
    for words in (f"B {MINUTES[1]}", "separate accounts", "nothing learned", "paid to close"):
        assert words in said.stdout
        assert words in (folder / "report.html").read_text()


def part_of(market, *points, own_drawdown=0.0):
    curve = [PnlPoint(time * SECOND, pnl, 0.0) for time, pnl in points]
    start, seconds = f"1970-01-01T00:00:{points[0][0]:02}Z", points[-1][0] - points[0][0]
    summary = Summary(
        start_time=start,
        seconds=seconds,
        market_events=0,
        pnl_usd=Pnl(points[-1][1]),
        pairs={},
        largest_drawdown_usd=own_drawdown,
    )
    return PartResult(market, summary, False, (), curve, [])


def test_a_drawdown_runs_on_through_periods_and_is_offset_between_markets():
    def drawdown(*parts):
        return combine(parts, joined_curve(parts)).largest_drawdown_usd

    falling = part_of("A", (0, 0), (1, 10), (2, 4))
    assert drawdown(falling, part_of("A", (2, 0), (3, -5), (4, 1))) == 11
    assert drawdown(falling, part_of("B", (0, 0), (1, 0), (2, 5))) == 1
    assert drawdown(part_of("A", (0, 0), (1, 1), own_drawdown=7)) == 7


@pytest.mark.slow
def test_a_warm_up_learns_from_the_past_alone_and_is_left_out_of_the_figures(tmp_path):
    def second_period(tape, **more):
        data = {"dex": tape, "cex": tape}
        result = api.split_backtest(
            None, data, split="20m", start="2026-01-01T00:20", jobs=1, **more
        )
        return result, result.summary["parts"][0]

    tape = record(tmp_path / "tape", 1500, KIND)
    _, cold = second_period(tape, end="2026-01-01T00:22")
    result, warm = second_period(tape, end="2026-01-01T00:22", warm_up="20m")
    pair = warm["pairs"]["MARKET"]
    assert cold["pairs"]["MARKET"]["fills"] == 0 < pair["fills"]
    assert (warm["start_time"], warm["seconds"]) == (cold["start_time"], cold["seconds"])
    assert str(result.fills["time"][0].as_py()) >= "2026-01-01 00:20"
    assert sum(pair["seconds_out"].values()) == pytest.approx(
        (1 - pair["quoting_fraction"]) * warm["seconds"], rel=0.05
    )
    assert pair["quoting_fraction"] > 0.9
    assert "paused" not in pair["seconds_out"]
    short = record(tmp_path / "short", 1325, KIND)
    assert second_period(short, end="2026-01-01T00:22", warm_up="20m")[1] == warm


def test_a_failing_part_is_named_and_the_others_are_kept(tmp_path):
    def in_other_units(event):
        is_wrong = type(event) is Book and event.leg is CEX
        if is_wrong and 110 <= (event.time - SIMULATED_START) / SECOND < 240:
            return Book(event.time, CEX, "A", event.venue_time, event.bid / 1000, event.ask / 1000)
        return event

    tape = record(tmp_path / "tape", 260, {"A": ""}, lambda events: map(in_other_units, events))
    command = ("backtest", "--dex", tape, "--cex", tape, "--split", "2m", "--jobs", 1)
    said = perpmaker(*command, "--out", tmp_path, exit_code=2)
    assert "1 of 3 parts failed" in said.stderr
    assert f"In part {MINUTES[1]}: pair MARKET" in said.stderr
    assert MINUTES[2] in said.stdout
    kept = map(json.loads, (tmp_path / "parts.jsonl").read_text().splitlines())
    assert [line["result"]["name"] for line in kept] == [MINUTES[0], MINUTES[2]]
    assert not (tmp_path / "summary.json").exists()


def test_a_period_with_no_quotes_is_a_part_that_does_nothing(tmp_path):
    def with_a_hole(events):
        for event in events:
            if not 60 <= (event.time - SIMULATED_START) / SECOND < 240:
                yield event

    tape = record(tmp_path / "tape", 300, {"A": ""}, with_a_hole)
    for more in ((), ("--warm-up", "90s")):
        parts = alone(tmp_path, tape, "A", "--split", "1m", "--jobs", 1, *more)["parts"]
        assert [part["pairs"]["A"]["fills"] > 0 for part in parts] == [1, 0, 0, 0, 1]
        assert [round(part["seconds"] / 60) for part in parts] == [1, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--jobs", "2"], "--jobs needs --split"),
        (["--scheduler", "tcp://127.0.0.1:1"], "--scheduler needs --split"),
        (["--split", "days"], "such as 1d"),
        (["--split", "1d,2d"], "2 periods"),
        (["--split", "1d"], "sweep --seeds"),
        (["--split", "markets", "--warm-up", "1h"], "--split 1d"),
        (["--split", "markets", "--set", "universe.max_quoted=1"], "chooses among all"),
        (["--split", "markets", "--set", "risk.beta_to=A"], "weighs all markets"),
        (["--split", "markets", "--set", "risk.hedge_with=['A']"], "cannot test risk.hedge_with"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, flags, words):
    said = perpmaker("backtest", write_config(tmp_path, "AB"), *flags, exit_code=2)
    assert words in said.stderr

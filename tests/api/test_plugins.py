"""Plug-ins in backtests: what they can do, and what their mistakes cannot."""

import decimal
import math
import pickle
import sys
import time
import tomllib

import numpy as np
import pytest

import perpmaker
from bot.cli.settings.load import load_plan
from bot.research.backtest import Backtest
from bot.research.logbook import fingerprint
from bot.research.sweep.trial import Trial
from bot.runtime.hosting.code import name_for
from perpmaker import Level, Quotes, StandDown
from tests.processes import Process
from tests.research.runs import without_wall_time, write_config
from tests.support import ROOT

START = 1_767_225_600 * 10**9
SKEWED = f"{ROOT}/examples/skewed.py:Skewed"


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, ("ALT", "OTHER"))


def run(config, duration="1m", **keys):
    overrides = {f"pairs.ALT.{key}": value for key, value in keys.items()}
    return perpmaker.backtest(config, duration=duration, overrides=overrides)


def rows(table, **wanted):
    found = table.to_pylist()
    return [row for row in found if all(row[key] == value for key, value in wanted.items())]


def turning(misdeed):
    """A strategy that only buys for half a minute, and then does that."""

    class Turning:
        def quote(self, view):
            return misdeed() if view.time > START + 30e9 else Quotes([Level(0.5)])

    return Turning


class Blind:
    def value(self, time):
        return 0


def spin():
    while True:
        try:  # noqa: SIM105
            math.factorial(50)
        except Exception:
            pass


FAULTS = {
    "raised ZeroDivisionError: division by zero (test_plugins.py, line": lambda: 1 / 0,
    "raised SystemExit": sys.exit,
    "gave nan as an offset": lambda: Quotes([Level(math.nan)]),
    "gave inf as a size": lambda: Quotes([], [(5, math.inf)]),
    "gave -1.0 as a size": lambda: Quotes([(5, -1)]),
    "type str as an offset": lambda: Quotes([Level("5")]),
    "type int as a level": lambda: Quotes([5]),
    "returned None, and not Quotes": lambda: None,
    "at or above its own ask": lambda: Quotes([Level(-50)], [Level(-50)]),
    "was too slow: it": lambda: time.sleep(1000),
    "was too slow": spin,
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_halts_its_market_keeps_the_hedge_and_spares_the_other(words, config):
    limit = 0.05 if "slow" in words else 60
    strategy = turning(FAULTS[words])
    result = run(config, "40s", strategy=strategy, hedge_policy="full", plugin_timeout_s=limit)

    [warning] = [text for text in result.warnings if "halted (plugin)" in text]
    assert "the strategy Turning" in warning
    assert words in warning
    own, other = (rows(result.samples, pair=name)[-5:] for name in ("ALT", "OTHER"))
    assert {(row["bid"], row["ask"], row["out"]) for row in own} == {(None, None, "halted")}
    assert any(row["bid"] or row["ask"] for row in other)
    pair = result.summary["pairs"]["ALT"]
    assert "slow" in words or pair["dex_position"] == -pair["cex_position"] > 0


def test_calls_that_are_each_quick_enough_cannot_starve_the_engine_together(config):
    class Dawdler:
        def on_book(self, book):
            time.sleep(0.02)

        def value(self, time):
            return 0

    dense = {"simulation.reference_tick_ms": 10, "plugin_timeout_s": 0.1}
    result = run(config, "5s", signals=[Dawdler], **dense)
    assert "the signal Dawdler was too slow" in result.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "quotes",
    [
        Quotes([(1, 200_000)], [(1, 200_000)]),
        Quotes([Level(n / 100) for n in range(1000)]),
        Quotes([(-400, 200_000)]),
    ],
)
def test_greed_and_crossing_pass_no_limit(quotes, config):
    class Greedy:
        def quote(self, view):
            return quotes

    result = run(config, "90s", strategy=Greedy, max_lots=3, plugin_timeout_s=60)

    fills = rows(result.fills, pair="ALT", venue="dex")
    assert len(fills) >= 3
    assert max(fill["price"] * fill["size"] for fill in fills) <= 201
    assert result.summary["pairs"]["ALT"]["max_abs_lots"] <= 3.01
    assert all(fill["fee_usd"] < 0 for fill in fills), "each earned the maker's rebate"
    assert "was cut" in result.warnings[-1]


def test_levels_have_their_own_offsets_and_sizes_and_standing_down_is_no_halt(config):
    class Ladder:
        def quote(self, view):
            if view.time < START + 10e9:
                return StandDown("too\nearly")
            return Quotes(asks=np.array([[6, 150], [9, 0], [1, 50]]).tolist())

    result = run(config, "2m", strategy=Ladder, levels=2, max_lots=50)

    fills = rows(result.fills, pair="ALT", venue="dex")
    assert {(f["side"], round(f["price"] * f["size"], -1)) for f in fills} == {
        *(("sell", 50), ("sell", 150))
    }
    assert rows(result.notices, pair="ALT", detail="strategy: too early")
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "kind", "signals"),
    # Any plug-in has its market decided each second, and so the default gets one on both sides.
    [("fixed", "baselines:FixedSpread", []), ("surface", "measured:FromSurface", [Blind])],
)
def test_a_built_in_strategy_trades_the_same_when_named_as_a_plug_in(name, kind, signals, config):
    built_in, plugged = (
        run(config, strategy=each, signals=signals, half_spread_bp=3).fills
        for each in (name, f"bot.engine.strategy.{kind}")
    )
    assert len(rows(built_in, pair="ALT")) > 3
    assert plugged == built_in


@pytest.mark.parametrize(
    ("answer", "most_lots"), [(0, 0.05), (1, 1.05), (1000, 2.05), (math.nan, 2.05)]
)
def test_a_hedge_policy_is_followed_within_the_limit_which_outlives_it(answer, most_lots, config):
    class Policy:
        def unhedged_lots(self, view):
            return answer

    result = run(config, strategy=turning(StandDown), hedge_policy=Policy)

    net_lots = rows(result.samples, pair="ALT")[-1]["net_lots"]
    assert (most_lots - 0.1 if answer == answer else 0) <= net_lots <= most_lots
    assert any("hedge policy Policy gave nan" in w for w in result.warnings) == (answer != answer)


@pytest.mark.slow
def test_a_signal_earns_its_weight_and_a_blind_one_earns_none():
    """The price is a random walk, whose future one signal is let in on."""
    seconds = np.arange(900)
    mid = 100 + np.random.default_rng(0).normal(0, 0.02, 906).cumsum()
    quotes = {"time": START + seconds * 10**9, "bid": mid[:900] - 0.005, "ask": mid[:900] + 0.005}
    shifts = {}

    class Oracle:
        def value(self, time):
            now = (time - START) // 10**9
            return mid[now + 5] - mid[now]

    class Watcher:
        def quote(self, view):
            now = (view.time - START) // 10**9
            shifts[now] = (view.fair_price - mid[now], mid[now + 5] - mid[now])
            return StandDown()

    def share_foreseen(signal):
        pair = {"lot_usd": 100, "max_lots": 5, "strategy": Watcher, "signals": [signal]}
        data = {"dex": {key: column.round(3) for key, column in quotes.items()}}
        status = perpmaker.backtest({"capital_usd": 1000, "pairs": {"ALT": pair}}, data).status
        weights = {each["name"]: each["weight"] for each in status["pairs"]["ALT"]["signals"]}
        assert bool(weights[signal.__name__]) == (signal is Oracle)
        shift, move = np.array([shifts[second] for second in range(600, 890)]).T
        return 1 - np.var(move - shift) / np.var(move)

    assert share_foreseen(Oracle) > 0.9
    assert share_foreseen(Blind) < 0.1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"strategy": "optimum"}, "strategy: must be .* Did you mean optimal"),
        ({"strategy": "absent.py:X"}, "cannot read .*absent.py"),
        ({"strategy": "absent.module:X"}, "cannot import"),
        ({"strategy": SKEWED[:-1]}, "no class Skewe. It defines: Skewed"),
        ({"hedge_policy": SKEWED}, "no method `unhedged_lots`"),
        ({"strategy": SKEWED, "params.half_spread_bp": 0}, "half_spread_bp: must be above 0"),
        ({"strategy": SKEWED, "params.most_sigma": math.nan}, "finite"),
        ({"strategy": SKEWED, "params.half_spred_bp": 1}, "Did you mean half_spread_bp"),
        ({"params.size": 1}, "no plug-in here has Params"),
        ({"strategy": "fixed", "signals": ["any"]}, "use signals"),
    ],
)
def test_a_wrong_name_or_parameter_is_refused_before_anything_runs(keys, words, config):
    with pytest.raises(perpmaker.BadInputError, match=words):
        run(config, **keys)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("class Mine:\n  def quote(self view): ...", "mine.py, line 2"),
        ("\nimport absent_library", r"No module named 'absent_library' \(mine.py, line 2"),
        ("class Mine:\n  def __init__(self, size): ...\n  quote = print", "a class Params"),
    ],
)
def test_a_broken_file_is_named_and_stops_no_emergency_command(code, words, config):
    (config.parent / "mine.py").write_text(code)
    config.write_text(config.read_text().replace("lot_usd", 'strategy = "mine.py:Mine"\nlot_usd'))
    with pytest.raises(perpmaker.BadInputError, match=words):
        load_plan(config)
    assert load_plan(config, with_plugins=False).pair_names == ("ALT", "OTHER")


@pytest.mark.parametrize(
    "places", [("getcontext().prec = 3", "pass"), ("", "getcontext().prec = 3")]
)
def test_a_plug_ins_decimal_precision_does_not_round_the_books(places, config):
    code = (
        "from decimal import getcontext\nfrom perpmaker import Level, Quotes\n{}\n"
        "class Mine:\n  def quote(self, view):\n    {}\n    return Quotes([Level(1)], [Level(1)])"
    )
    results = []
    with decimal.localcontext():
        for each in (("", "pass"), places):
            (config.parent / "mine.py").write_text(code.format(*each))
            results.append(run(config, "30s", strategy=f"{config.parent}/mine.py:Mine"))
    assert results[0].fills.num_rows
    assert results[1].summary["pnl_usd"] == results[0].summary["pnl_usd"]


def test_an_entry_point_and_a_file_in_any_encoding_give_the_same(config, tmp_path, monkeypatch):
    code = (ROOT / "examples/skewed.py").read_text()
    (tmp_path / "acme_skewed.py").write_text(code)
    (tmp_path / "wide.py").write_text(code, encoding="utf-16", newline="\r\n")
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[perpmaker.strategies]\nacme = acme_skewed:Skewed\n")
    monkeypatch.syspath_prepend(tmp_path)

    one, other = (run(config, "20s", strategy=n) for n in ("acme", f"{tmp_path}/wide.py:Skewed"))

    assert without_wall_time(one.summary) == without_wall_time(other.summary)
    assert one.summary["pairs"]["ALT"]["orders_sent"] > 0


@pytest.mark.slow
def test_a_worker_needs_no_file_and_an_edit_makes_a_new_trial(config, tmp_path):
    class Local:
        def value(self, time):
            return 0

    def trial():
        values = tomllib.loads(config.read_text())
        signals = [name_for(Local)]
        values["pairs"]["ALT"] |= {"strategy": f"{tmp_path}/mine.py:Skewed", "signals": signals}
        return Trial("", Backtest(load_plan(values), 60))

    code = (ROOT / "examples/skewed.py").read_text()
    (tmp_path / "mine.py").write_text(code)
    first = trial()
    (tmp_path / "mine.py").write_text(code.replace("+ sigma", "+ 2 * sigma"))
    assert fingerprint(trial().backtest) != fingerprint(first.backtest)
    (tmp_path / "mine.py").unlink()
    (tmp_path / "trial").write_bytes(pickle.dumps(first))
    program = (
        "import pickle; from bot.research.sweep.trial import run_trial\n"
        "done = run_trial(pickle.load(open('trial', 'rb')))\n"
        "assert done.fills_per_hour and not done.halted"
    )
    Process([sys.executable, "-c", program], tmp_path, None).wait()


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"value": lambda self, time: math.nan}, "gave nan as its value"),
        ({"on_trade": lambda self, trade: trade.absent}, "raised AttributeError"),
        ({"save": lambda self: object()}, "saved the type object"),
        ({"save": lambda self: "x" * 200_000}, "the most is 100,000"),
        ({"__init__": lambda self: 1 / 0}, "raised ZeroDivisionError"),
    ],
)
def test_a_signals_fault_halts_a_built_in_strategy_too(methods, words, config):
    result = run(config, "15s", signals=[type("Faulty", (Blind,), methods)])

    assert "the signal Faulty" in result.warnings[-1]
    assert words in result.warnings[-1]
    assert rows(result.samples, pair="ALT")[-1]["out"] == "halted"

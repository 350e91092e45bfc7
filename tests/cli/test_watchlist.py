"""`universe.watch` finds its markets in listings, in files and on the simulator."""

import json
import time
from contextlib import nullcontext
from dataclasses import replace

import pytest
import tomlkit

from bot.cli.scouting import scouting_values, write_shortlist
from bot.cli.settings.load import load_plan
from bot.domain.errors import BadInputError, RunError
from bot.domain.sides import CEX, DEX
from bot.domain.units import DAY
from bot.engine.checkpoint import SavedEngine, SavedLedger, SavedPortfolio, encode_checkpoint
from bot.engine.records import Checkpoint
from bot.engine.views import MarketRank
from bot.ports import Listing
from bot.runtime.identity import identity
from bot.runtime.journal.store import JournalStore
from tests.research.runs import perpmaker
from tests.research.test_calibrate import record

SIZES = {"lot_usd": 100, "max_lots": 5}


def listed(coin, symbol=None, price=100.0, volume=1e7, least=5.0, **more):
    symbol = symbol or f"{coin}/USDT:USDT"
    return Listing(symbol, coin, price, price * 1.0002, volume, 0, 0, 4, least, **more)


@pytest.fixture
def venues(monkeypatch):
    """What each venue lists. An exception in a list's place is raised."""
    lists = {DEX: [listed("ETH", volume=2e7), listed("SOL")], CEX: [listed("ETH"), listed("SOL")]}

    async def listings(plan, venue, within_s):
        if isinstance(lists[venue], Exception):
            raise lists[venue]
        return lists[venue]

    monkeypatch.setattr("bot.runtime.listings._listings", listings)
    return lists


@pytest.fixture
def load(tmp_path):
    def loaded(*overrides, pairs=None, with_plugins=True, **universe):
        usual = {"watch": ["*"], "max_quoted": 2, "defaults": SIZES}
        config = {"capital_usd": 5000, "state_dir": str(tmp_path), "universe": usual | universe}
        config |= {"dex": {"adapter": "aster"}, "cex": {"adapter": "binanceusdm"}}
        config |= {"pairs": pairs} if pairs else {}
        return load_plan(config, overrides, with_plugins=with_plugins, warn=loaded.warnings.append)

    loaded.warnings = []
    return loaded


def store(plan, traded):
    ledgers = {name: SavedLedger(0, DEX) for name in traded}
    journal = JournalStore(plan.state_dir, identity(plan))
    journal.commit([Checkpoint(0, encode_checkpoint(SavedEngine(SavedPortfolio(0, ledgers))))])
    journal.close()


def test_markets_are_matched_by_coin_in_one_currency_and_only_where_prices_agree(venues, load):
    venues[DEX] += [
        listed("PEPE", "1000PEPE/USDT:USDT", 1e-5, 5e6),
        listed("ALONE"),
        listed("TWIN"),
    ]
    venues[CEX] += [listed("PEPE", "PEPE/USDT:USDT", 1e-5), listed("TWIN", price=3.0)]
    venues[CEX] += [listed("SOL", "SOL/USDC:USDC", volume=1e12)]
    plan = load()
    assert plan.pair_names == ("ETH", "SOL", "PEPE")
    assert plan.venues[DEX].symbols["PEPE"] == "1000PEPE/USDT:USDT"
    assert list(plan.venues[CEX].symbols.values()) == [f"{c}/USDT:USDT" for c in plan.pair_names]
    assert [each for each in load.warnings if "prices differ" in each and "TWIN" in each]


def test_a_lot_follows_the_flow_between_the_venues_least_order_and_the_defaults(venues, load):
    sizes = {"BUSY": (1e7, 5), "THIN": (60_000, 5), "DEAD": (100, 20), "COARSE": (1e7, 101)}
    venues[DEX] = [listed(coin, volume=volume) for coin, (volume, _) in sizes.items()]
    venues[CEX] = [listed(coin, least=least) for coin, (_, least) in sizes.items()]
    lots = {pair.name: pair.lot_usd for pair in load().engine.pairs}
    assert lots == {"BUSY": 100, "THIN": 42, "DEAD": 40}


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"watch": ["s?l"]}, ["SOL"]),
        ({"watch": ["ETH/USDT:*"]}, ["ETH"]),
        ({"exclude": ["E*"]}, ["SOL"]),
        ({"min_volume_usd_per_day": 1.5e7}, ["ETH"]),
        ({"max_volume_usd_per_day": 1.5e7}, ["SOL"]),
        ({"max_age_days": 3}, ["SOL"]),
        ({"max_watched": 1}, ["ETH"]),
    ],
    ids=str,
)
def test_patterns_volume_age_and_count_narrow_the_list(venues, load, keys, names):
    venues[DEX][1] = replace(venues[DEX][1], listed_at=time.time_ns() - 2 * DAY)
    assert list(load(**keys).pair_names) == names


def test_a_pairs_own_table_goes_before_the_defaults_and_no_market_is_taken_twice(venues, load):
    mine = {"dex_symbol": "ETH/USDT:USDT", "cex_symbol": "ETH/USDT:USDT"}
    plan = load("pairs.*.levels=2", pairs={"MINE": mine, "SOL": {"lot_usd": 30}})
    found = [(pair.name, pair.lot_usd, pair.levels) for pair in plan.engine.pairs]
    assert found == [("MINE", 100, 2), ("SOL", 30, 2)]
    assert plan.venues[CEX].symbols["SOL"] == "SOL/USDT:USDT"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"defaults": {"max_lots": 5}}, "universe.defaults.lot_usd: missing"),
        ({"defaults": SIZES | {"levls": 2}}, "universe.defaults.levls: unknown key. Did you mean"),
        ({"defaults": SIZES | {"dex_symbol": "X"}}, "universe.defaults.dex_symbol: names one"),
        ({"defaults": SIZES | {"lot_usd": 1e6}}, "universe.defaults.lot_usd: one lot is above"),
        ({"watch": "*"}, "universe.watch: must be a list"),
        ({"watch": ["NONE"]}, "universe.watch: no market fits"),
    ],
)
def test_a_mistake_is_named_once_where_it_was_typed(venues, load, keys, message):
    venues[DEX] = [replace(each, volume_usd_per_day=1e12) for each in venues[DEX]]
    with pytest.raises(BadInputError) as refusal:
        load(**keys)
    [line] = str(refusal.value).splitlines()
    assert message in line


def test_a_restart_keeps_a_traded_market_whatever_the_venues_now_list(venues, load):
    store(load(), ["SOL"])
    assert {p.name: p.retired for p in load(watch=["ETH"]).engine.pairs} == {"SOL": 1, "ETH": 0}
    venues[CEX].pop()
    assert {p.name: p.retired for p in load().engine.pairs} == {"SOL": 0, "ETH": 0}
    venues[CEX] = RunError("Binance is down.")
    plan = load()
    assert (plan.pair_names, plan.venues[CEX].symbols) == (("SOL",), {"SOL": "SOL/USDT:USDT"})


@pytest.mark.parametrize("traded", ["SOL", "ETH"])
@pytest.mark.parametrize("trouble", ["quiet", "down"])
def test_a_table_that_only_changes_keys_cannot_stop_a_restart(venues, load, trouble, traded):
    keys = {"pairs": {"SOL": {"lot_usd": 30}}, "min_volume_usd_per_day": 1e6}
    store(load(**keys), [traded])
    venues[DEX][1] = listed("SOL", volume=1)
    if trouble == "down":
        venues[CEX] = RunError("Binance is down.")
    plan = load(**keys)
    assert plan.venues[CEX].symbols[traded] == f"{traded}/USDT:USDT"
    lots = {pair.name: pair.lot_usd for pair in plan.engine.pairs}
    assert lots.get("SOL") == (30 if traded == "SOL" else None)
    assert any("[pairs.SOL]" in each for each in load.warnings) == (traded == "ETH")


@pytest.mark.parametrize(
    ("key", "restarts"),
    [
        ("risk.beta_to=SOL", True),
        ("universe.defaults.leader=SOL", True),
        ('risk.hedge_with=["SOL"]', False),
    ],
)
def test_a_named_market_that_is_no_longer_listed_cannot_stop_panic(venues, load, key, restarts):
    plan = load(key)
    venues[DEX].pop()
    with pytest.raises(BadInputError, match="is no pair"):
        load(key)
    assert load(key, with_plugins=False).pair_names == ("ETH",)
    assert any("is no pair" in each for each in load.warnings)
    store(plan, ["ETH"])
    with nullcontext() if restarts else pytest.raises(BadInputError, match="is no pair"):
        load(key)


@pytest.mark.parametrize(
    "key", ["risk.beta_to=SOL", 'risk.hedge_with=["SOL"]', "universe.defaults.leader=SOL"]
)
def test_a_scans_shortlist_keeps_the_markets_that_other_keys_name(venues, key, tmp_path):
    keys = ["dex.adapter=aster", "cex.adapter=binanceusdm", key]
    keys += [f"universe.defaults.{name}={value}" for name, value in SIZES.items()]
    figures = dict.fromkeys(("usd_per_hour", "error_usd_per_hour", "score_usd_per_hour"))
    best, path = MarketRank(name="ETH", state="", reason="", **figures), tmp_path / "scanned.toml"
    write_shortlist(path, scouting_values(None, {"--set": keys}), [best])
    assert load_plan(path, state_dir=tmp_path).pair_names == ("ETH", "SOL")


def test_the_sample_that_is_checked_and_certified_has_the_carriers(venues, load):
    assert load('risk.hedge_with=["SOL"]').sample(1).pair_names == ("ETH", "SOL")


@pytest.mark.parametrize("venue", [DEX, CEX])
def test_a_traded_market_that_either_venue_has_removed_can_be_excluded(venues, load, venue):
    store(load(), ["SOL"])
    assert "SOL" in load(exclude=["SOL"]).pair_names
    venues[venue].pop()
    assert load(exclude=["SOL"]).pair_names == ("ETH",)


def test_a_coin_that_is_relisted_under_another_symbol_gets_books_of_its_own(venues, load):
    store(load(), ["SOL"])
    venues[DEX][1] = listed("SOL", "1000SOL/USDT:USDT")
    assert set(load(exclude=["SOL/*"]).pair_names) == {"ETH", "SOL~2"}


@pytest.mark.slow
def test_a_simulated_universe_is_recorded_and_its_selection_backtested(tmp_path):
    model = {"sigma_bp_per_sqrt_s": 1, "arrivals_per_hour": 3600, "reach_bp": 8}
    model |= {"adverse_selection_bp": 1, "adverse_selection_slope": 0, "centre_weight": 1}
    defaults = SIZES | {"model": model, "entry_gate": False}
    universe = {"watch": ["*"], "max_quoted": 1, "simulated_markets": 3, "defaults": defaults}
    config = tmp_path / "all.toml"
    config.write_text(tomlkit.dumps({"capital_usd": 5000, "cex": {}, "universe": universe}))
    perpmaker("record", config, "--out", tmp_path / "tape", "--duration", "40s")
    real = ("--set", "dex.adapter=aster", "--set", "cex.adapter=binanceusdm")
    files = ("--dex", tmp_path / "tape", "--cex", tmp_path / "tape", "--out", tmp_path / "out")
    pairs = json.loads(perpmaker("backtest", config, *real, *files, "--json").stdout)["pairs"]
    assert list(pairs) == ["SIM1", "SIM2", "SIM3"]
    assert sum(pair["orders_sent"] > 0 for pair in pairs.values()) == 1
    idle = ("--set", "universe.max_quoted=0", "--duration", "5s", "--out", tmp_path / "idle")
    assert "never quoted: 3 of 3" in perpmaker("backtest", config, *idle).stdout


@pytest.mark.slow
def test_a_calibrated_universe_stays_one_and_finds_its_real_symbols(venues, tmp_path):
    tape = record(tmp_path / "tape", 20, {"ETH": "", "SOL": ""})
    perpmaker("init", tmp_path / "all.toml", "--watch", "*")
    files = ("--dex", tape, "--cex", tape, "--out", tmp_path)
    perpmaker("calibrate", tmp_path / "all.toml", *files, "--set", "pairs.SOL.lot_usd=30")
    venues[DEX].append(listed("NEW"))
    venues[CEX].append(listed("NEW"))
    plan = load_plan(tmp_path / "config.toml", state_dir=tmp_path)
    assert plan.venues[DEX].symbols == {"ETH": "ETH/USDT:USDT", "SOL": "SOL/USDT:USDT"}
    assert {p.name: (p.lot_usd, p.max_net_lots) for p in plan.engine.pairs} == {
        "ETH": (50, 4),
        "SOL": (30, 4),
    }
    assert plan.engine.universe.max_quoted == 3

    venues[DEX] = AssertionError("research asks no venue")
    simulated = perpmaker("backtest", tmp_path / "config.toml", "--duration", "2s", "--json").json
    assert set(simulated["pairs"]) == {"ETH", "SOL"}
    for command in ("backtest", "analyze"):
        assert (
            "[universe.defaults." in perpmaker(command, tmp_path / "all.toml", exit_code=2).stderr
        )


def test_many_markets_are_summed_up_for_a_person(tmp_path):
    config, tape = tmp_path / "all.toml", tmp_path / "tape"
    universe = {"watch": ["*"], "max_quoted": 1, "defaults": SIZES}
    config.write_text(tomlkit.dumps({"capital_usd": 5000, "universe": universe}))
    assert "12 markets" in perpmaker("record", config, "--out", tape, "--duration", "3s").stdout
    said = perpmaker("calibrate", config, "--dex", tape).stdout
    assert (said.count(" takers in "), said.count("too_little_data")) == (5, 5 + 12)

"""`risk.hedge_with` from the file to the screen. tests/engine has how the hedge is traded."""

from functools import partial

import pytest

from bot.cli.settings.load import load_plan
from bot.cli.view.tables import heading
from bot.domain.errors import BadInputError
from bot.domain.units import SECOND
from bot.research.backtest import SIMULATED_START
from bot.runtime.factories import paper_terms, paper_venue, simulated_market
from bot.runtime.replay import RunHeader, replay
from bot.runtime.virtual import VirtualRun
from tests.runtime.test_replay import Overheard

CONFIG = """
capital_usd = 10_000
cex = {}
risk = { hedge_with = ["BTC"], beta_to = "BTC" }

[pairs.ALT]
lot_usd = 200
max_lots = 2
hedge = []
strategy = "fixed"
half_spread_bp = 2
entry_gate = false
simulation = { arrivals_per_hour = 5000 }

[pairs.BTC]
lot_usd = 200
max_lots = 10
"""


def load(*overrides, **options):
    return load_plan(None, overrides, default=CONFIG, **options)


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (['risk.hedge_with=["ETH"]'], "risk.hedge_with: 'ETH' is no pair"),
        (["risk.hedge_with=BTC"], "risk.hedge_with: .*list"),
        (['risk.hedge_with=["ALT"]'], "pair ALT cannot hedge. Give it a hedge venue"),
        (["pairs.BTC.hedge_policy=off"], "pair BTC cannot hedge"),
        (["pairs.BTC.proxy_hedge=true"], "pair BTC hedges in another asset"),
        (["risk.hedge_band_usd=0"], "risk.hedge_band_usd: "),
        (["risk.hedge_band_usd=900", "risk.max_net_exposure_usd=900"], "before any hedge"),
    ],
)
def test_a_bad_setting_is_refused(overrides, complaint):
    with pytest.raises(BadInputError, match=complaint):
        load(*overrides)


@pytest.mark.parametrize(
    ("overrides", "doubt"),
    [
        (["risk.hedge_with=[]", "risk.hedge_band_usd=100"], "no effect without hedge_with"),
        (["pairs.BTC.hedge_rest_s=5"], "no effect in a pair of hedge_with"),
        (["pairs.BTC.max_drawdown_usd=50"], "counts the account's hedge too"),
    ],
)
def test_a_doubtful_one_warns(overrides, doubt):
    warnings = []
    load(*overrides, warn=warnings.append)
    [warning] = warnings
    assert doubt in warning


def test_the_band_is_half_of_the_largest_position_or_of_the_limit():
    assert load().engine.hedge_band_usd == 200
    assert load("risk.max_net_exposure_usd=300").engine.hedge_band_usd == 150


def test_a_run_shows_its_hedge_and_replays_exactly():
    plan, start = load(), SIMULATED_START
    venues = {leg: partial(paper_venue, paper_terms(plan, leg)) for leg in plan.venues}
    virtual = VirtualRun(plan.engine, venues, simulated_market(plan, start, 1), start, session=7)
    engine = virtual.engine = Overheard(virtual.engine)
    for second in range(20, 120):
        virtual.run_until(start + second * SECOND)
        if (hedge_usd := engine.status().account_hedge_usd) < -100:
            break
    line = heading({"mode": "paper", "feed": "simulated"}, engine.summary(), engine.status())[-1]
    assert line.plain.endswith(f"account hedge ${-hedge_usd:.2f} short (beyond $200)")
    header = RunHeader(plan.engine, virtual.capabilities, start, 7).encode()
    assert replay(header, engine.items).difference is None

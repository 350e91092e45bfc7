from dataclasses import replace

import pytest

from bot.cli.settings.load import load_plan
from bot.research.backtest import Backtest, run_backtest

REGIMES = {"CALM": "none", "BRISK": "partial", "WILD": "full"}


def demo(seed, seconds):
    return run_backtest(Backtest(replace(load_plan(None), seed=seed), seconds))


def regimes(result):
    return {name: pair.hedge_regime for name, pair in result.status.pairs.items()}


@pytest.mark.parametrize("seed", range(10))
def test_the_demo_fills_and_hedges_within_half_a_minute_in_three_regimes(seed):
    result = demo(seed, 28)
    pairs = result.summary.pairs.values()
    assert sum(pair.fills for pair in pairs) > 0
    assert sum(pair.hedges for pair in pairs) > 0
    assert regimes(result) == REGIMES


@pytest.mark.slow
def test_the_demo_keeps_its_regimes_once_learning_has_replaced_the_warm_start():
    result = demo(0, 1500)
    assert regimes(result) == REGIMES
    assert result.status.state == "running"
    assert all("reach_bp" in pair.estimates.errors for pair in result.status.pairs.values())

import math

import numpy as np
import pytest

from bot.model.drawdown import drawdown_var, simulate_pnl, worst_drawdowns
from tests.model.markets import MAX_LOTS, example

DRIFT, SD, DAYS = 27.850, 43.95, 30


def traded_drawdowns(paths, step=30):
    """Quote the example market, with its fills and price moves, and note each path's worst."""
    quoting, random = example(), np.random.default_rng(7)
    market = quoting.market
    lots, pnl, peak, worst = np.zeros((4, paths))
    for _ in range(DAYS * 86_400 // step):
        pnl += lots * random.normal(0, market.sigma * math.sqrt(step), paths)
        bid, ask = quoting.bid_depth(lots), quoting.ask_depth(lots)
        chance = random.random(paths) / (market.arrivals * step)
        bid_chance = np.exp(-bid / market.reach) * (lots < MAX_LOTS)
        ask_chance = np.exp(-ask / market.reach) * (lots > -MAX_LOTS)
        bought = chance < bid_chance
        sold = ~bought & (chance < bid_chance + ask_chance)
        pnl += bought * (bid - market.alpha) + sold * (ask - market.alpha)
        lots += 1.0 * bought - sold
        peak = np.maximum(peak, pnl)
        worst = np.maximum(worst, peak - pnl)
    return worst * 200e-4


def test_the_example_market_has_its_known_drawdown():
    assert drawdown_var(DRIFT, SD, DAYS) == pytest.approx(213.9, abs=0.05)


def test_simulated_paths_agree_and_mostly_break_the_exponential_bound():
    worst = worst_drawdowns(simulate_pnl(DRIFT, SD, DAYS, paths=4000, steps=360, seed=1))
    assert np.quantile(worst, 0.95) == pytest.approx(207, rel=0.03)
    bound = -math.log(0.05) * SD**2 / (2 * DRIFT)
    assert bound == pytest.approx(104, abs=0.5)
    assert (worst > bound).mean() == pytest.approx(0.75, abs=0.05)


@pytest.mark.slow
def test_the_formula_is_within_a_tenth_of_trading_the_example_market():
    traded = np.quantile(traded_drawdowns(paths=1000), 0.95)
    assert drawdown_var(DRIFT, SD, DAYS) == pytest.approx(traded, rel=0.1)


@pytest.mark.parametrize("drift", [-20, 0, 1e-9, 3])
def test_the_formula_errs_high_where_the_drift_is_weak(drift):
    worst = worst_drawdowns(simulate_pnl(drift, SD, DAYS, paths=500, steps=120, seed=1))
    assert np.quantile(worst, 0.95) < drawdown_var(drift, SD, DAYS) < math.inf


def test_with_no_noise_only_a_loss_draws_down():
    assert drawdown_var(5, 0, DAYS) == 0
    assert drawdown_var(-5, 0, DAYS) == 150
    assert 0 < drawdown_var(1e6, 1e-3, DAYS) < 1e-6

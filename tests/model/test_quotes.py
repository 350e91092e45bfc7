import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.model.chain import evaluate_unhedged, inventory_law
from bot.model.quotes import (
    funding_carry,
    premium_carry,
    solve_quotes,
    taker_variance,
)
from tests.model.markets import EXAMPLE, MAX_LOTS, example


def test_the_example_market_has_its_known_skew_depth_and_half_life():
    quoting = example()
    assert quoting.eta == pytest.approx(0.4025, abs=5e-5)
    assert quoting.bid_depth(0) == quoting.ask_depth(0) == pytest.approx(5.2012, abs=5e-5)
    assert quoting.half_life == pytest.approx(930, abs=0.5)
    assert evaluate_unhedged(quoting, MAX_LOTS).mean_square_lots == pytest.approx(3.727, abs=5e-4)


def test_takers_raise_the_textbook_volatility_to_its_known_total():
    assert math.sqrt(3.873**2 + taker_variance(2647.25 / 3600, 0.2, 10, 0)) == pytest.approx(
        6.66, abs=5e-3
    )


def test_a_long_position_backs_the_bid_off_and_brings_the_ask_in():
    quoting = example()
    assert quoting.bid_depth(2) - quoting.bid_depth(0) == pytest.approx(2 * quoting.eta)
    assert quoting.ask_depth(2) - quoting.ask_depth(0) == pytest.approx(-2 * quoting.eta)


def test_the_base_depth_earns_most_when_deeper_fills_are_more_toxic():
    quoting = example(alpha_slope=0.4, fee=0.5)
    market = quoting.market
    depths = np.linspace(0, 20, 20_001)
    income = [market.fill_rate_at(d) * (d - market.alpha_at(d) - market.fee) for d in depths]
    assert quoting.base_depth == pytest.approx(depths[np.argmax(income)], abs=1e-3)
    assert quoting.bid_depth(1) - quoting.bid_depth(0) == pytest.approx(quoting.eta / 0.6)


def test_a_learned_depth_stops_at_four_reaches_and_a_pinned_one_does_not():
    toxic = replace(EXAMPLE, alpha_slope=1.2)
    learned = solve_quotes(toxic, learned=True)
    assert learned.base_depth == 12
    assert learned.fill_rate == pytest.approx(2 * toxic.fill_rate_at(12))
    assert solve_quotes(toxic).base_depth == pytest.approx(3 + 2 / 0.1)


def test_a_favourable_markout_does_not_tighten_quotes():
    assert example(alpha=-1).base_depth == example(alpha=0).base_depth == 3


def test_carry_leans_towards_the_premium_mean_and_away_from_paying_funding():
    assert premium_carry(4, 1, premium_speed=0.01, relaxation_rate=0.02) == pytest.approx(-1)
    assert premium_carry(4, 1, premium_speed=0, relaxation_rate=0) == 0
    assert funding_carry(0.001, relaxation_rate=0.002) == pytest.approx(-0.5)


@pytest.mark.parametrize("limit", [1, 2, 10, 40])
def test_the_law_of_the_inventory_is_that_of_the_birth_death_chain(limit):
    quoting = example()
    rate = quoting.market.fill_rate_at
    lots = np.arange(-limit, limit + 1)
    ups = [rate(quoting.bid_depth(q)) / rate(quoting.ask_depth(q + 1)) for q in lots[:-1]]
    law = np.cumprod([1, *ups])
    law /= law.sum()
    assert inventory_law(quoting, limit)[1] == pytest.approx(law)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    sigma=st.floats(0, 100),
    arrivals=st.floats(0, 100),
    reach=st.floats(1e-3, 100),
    alpha=st.floats(-50, 500),
    alpha_slope=st.floats(-1, 3),
    fee=st.floats(-5, 10),
    risk=st.just(0) | st.floats(1e-12, 1),
    limit=st.floats(0.1, 1000),
)
def test_any_market_gives_finite_quotes(limit, **changes):
    quoting = example(**changes)
    assert math.isfinite(quoting.bid_depth(limit))
    assert quoting.inventory_variance > 0


def test_the_modules_that_the_engine_uses_do_not_load_numpy():
    modules = "quotes, cancel, hedging, gate, portfolio, avellaneda, economics"
    code = f"import sys; from bot.model import {modules}; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)

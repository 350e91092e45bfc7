import numpy as np
import pytest

from bot.model.optimum import finite_horizon_bid_depths, stationary_optimum
from tests.model.markets import MAX_LOTS, dollars, example


def test_the_example_market_has_its_known_optimum_and_depths():
    optimum = stationary_optimum(example(), MAX_LOTS)
    assert dollars(optimum.income) == pytest.approx(26.8844, abs=5e-5)
    assert optimum.bid_depths[8:13] == pytest.approx(
        [4.3816, 4.7935, 5.2065, 5.6184, 6.0273], abs=5e-5
    )
    assert optimum.ask_depths[MAX_LOTS - 1] == pytest.approx(5.2065, abs=5e-5)


@pytest.mark.parametrize(
    ("fee", "income"), [(-1, 37.93), (0, 26.88), (1.5, 15.98), (2, 13.42), (5, 4.62)]
)
def test_a_fee_cuts_the_optimum(fee, income):
    optimum = stationary_optimum(example(fee=fee), MAX_LOTS)
    assert dollars(optimum.income) == pytest.approx(income, abs=5e-3)


def test_depths_keep_rising_far_out_where_the_eigenvector_underflows():
    depths = stationary_optimum(example(risk=0.01), 500).bid_depths
    assert np.isfinite(depths).all()
    assert (np.diff(depths) > 0).all()


def test_a_long_horizon_tends_to_the_stationary_depths():
    quoting = example()
    stationary = stationary_optimum(quoting, MAX_LOTS).bid_depths
    assert finite_horizon_bid_depths(quoting, MAX_LOTS, 1e7) == pytest.approx(stationary, abs=1e-6)


def test_a_short_horizon_leans_less_and_still_against_inventory():
    quoting = example()
    soon = np.diff(finite_horizon_bid_depths(quoting, MAX_LOTS, 300))[8:12]
    assert ((soon > 0) & (soon < quoting.eta)).all()
    assert finite_horizon_bid_depths(quoting, MAX_LOTS, 0) == pytest.approx(quoting.base_depth)

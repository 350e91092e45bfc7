import math

import pytest
from scipy.stats import chi2

from bot.model.economics import (
    CostRatios,
    cash_apy,
    critical_loss_share,
    gross_apy,
    leg_capital,
    minimum_capital,
    net_apy,
    robustness_margin,
)
from bot.model.fees import competitive_depth, needs_zero_fee, surplus
from tests.model.markets import EXAMPLE, example

GROSS = gross_apy(20 / 3600, 5, 200, 1000)
RATIOS = CostRatios(2 / 5, inventory=0.15, hedging=0.10)


def test_costs_come_off_the_gross_yield_side_by_side():
    assert net_apy(GROSS, CostRatios(2 / 5)) == pytest.approx(10.51, abs=5e-3)
    assert net_apy(GROSS, RATIOS) == pytest.approx(6.13, abs=5e-3)
    assert cash_apy(GROSS, RATIOS) == pytest.approx(GROSS * 0.5)


def test_the_critical_loss_share_yields_the_target():
    critical = RATIOS._replace(adverse_selection=critical_loss_share(1.0, GROSS, RATIOS))
    assert net_apy(GROSS, critical) == pytest.approx(1.0)


def test_the_robustness_margin_is_slack_over_the_confidence_radius():
    assert robustness_margin(0.35, [0.06, 0.08]) == pytest.approx(1.052, abs=5e-4)
    assert robustness_margin(math.sqrt(chi2.ppf(0.95, 5)), [1]) == pytest.approx(1, abs=1e-6)


def test_a_leg_needs_margin_and_a_buffer_that_leverage_does_not_shrink():
    assert leg_capital(2000, 5, sigma=0) == 400
    assert leg_capital(2000, 5, 3.873) - leg_capital(2000, 10, 3.873) == pytest.approx(200)
    assert leg_capital(2000, 5, 3.873) == pytest.approx(400 + 2000 * 2.576 * 0.11384, abs=0.1)
    assert minimum_capital(213.9, 0.1) == pytest.approx(2139)


def test_a_fee_is_charged_once_in_the_depth_and_paid_for_in_fills():
    free, charged = example(), example(fee=1.5)
    assert charged.base_depth - free.base_depth == pytest.approx(1.5)
    assert surplus(charged).maker / surplus(free).maker == pytest.approx(math.exp(-0.5))


def test_a_fee_takes_more_from_traders_than_it_gives_the_venue():
    assert surplus(example()).venue == 0
    assert sum(surplus(example(fee=2))) < sum(surplus(example()))


def test_a_zero_fee_opens_the_markets_between_alpha_and_alpha_plus_fee():
    assert [needs_zero_fee(depth, 2, 1.5) for depth in (1.9, 3, 3.6)] == [False, True, False]


def test_competition_shares_out_the_margin():
    assert [competitive_depth(EXAMPLE, makers) for makers in (1, 3)] == pytest.approx([5, 3])

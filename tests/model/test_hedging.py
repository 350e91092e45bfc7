import math

import pytest

from bot.model.hedging import HedgeMarket, Policy, Regime, plan_hedge, regime_of, viability
from tests.model.markets import example, hedging_market


@pytest.mark.parametrize(
    ("name", "eta", "gamma", "regime"),
    [
        ("A", 4.025, 1.34, Regime.PARTIAL),
        ("B", 7.348, 0.82, Regime.NONE),
        ("C", 20.125, 2.24, Regime.PARTIAL),
        ("D", 7.348, 3.67, Regime.FULL),
    ],
)
def test_the_reference_markets_fall_in_their_regimes(name, eta, gamma, regime):
    plan = plan_hedge(Policy.VIABILITY, *hedging_market(name))
    assert plan.eta == pytest.approx(eta, abs=1e-3)
    assert plan.viability == pytest.approx(gamma, abs=5e-3)
    assert plan.regime is regime
    assert plan.hedges == (regime is not Regime.NONE)


def test_the_example_market_never_hedges():
    quoting = example()
    plan = plan_hedge(Policy.VIABILITY, quoting, HedgeMarket(cost=5))
    assert plan.viability == pytest.approx(0.04, abs=5e-3)
    assert plan.trade(100) == 0
    assert quoting.depth(plan.skew(3, 3)) == quoting.bid_depth(3)


def test_viability_trades_a_share_of_the_excess_and_band_trades_all_of_it():
    quoting, hedge = hedging_market("C")
    threshold, ratio = 4.5 / quoting.eta, 1 - 2 * 4.5 / quoting.eta
    partial = plan_hedge(Policy.VIABILITY, quoting, hedge)
    assert partial.trade(2) == -partial.trade(-2) == pytest.approx(-ratio * (2 - threshold))
    assert partial.trade(threshold) == 0
    assert plan_hedge(Policy.BAND, quoting, hedge).trade(2) == pytest.approx(threshold - 2)
    assert plan_hedge(Policy.FULL, quoting, hedge).trade(0.1) == pytest.approx(-0.1)
    assert plan_hedge(Policy.OFF, quoting, hedge).trade(9) == 0


def test_each_policy_leans_in_its_own_way():
    quoting, hedge = hedging_market("D")
    residual = quoting.eta * 0.3 / 3.873 * 4.5
    skews = {policy: plan_hedge(policy, quoting, hedge).skew(4, -2) for policy in Policy}
    assert skews[Policy.VIABILITY] == pytest.approx(-1.5 * quoting.eta + residual)
    assert skews[Policy.BAND] == pytest.approx(-1 + residual)
    assert skews[Policy.FULL] == pytest.approx(1 + residual)
    assert skews[Policy.OFF] == pytest.approx(4.5 * quoting.eta)


def test_the_interval_shrinks_in_a_busy_market_and_is_a_minute_at_most():
    quiet, hedge = hedging_market("D")
    busy = example(arrivals=1660.05 / 3600, reach=10, risk=0.1)
    expected = math.sqrt(4 / (0.1 * 3.873**2 * busy.fill_rate))
    assert plan_hedge(Policy.VIABILITY, busy, hedge).interval == pytest.approx(expected)
    assert plan_hedge(Policy.VIABILITY, quiet, hedge).interval == 60


def test_funding_makes_a_hedge_less_viable_unless_it_is_received():
    quoting, _ = hedging_market("A")
    assert viability(quoting, 1.5, 0.01) < viability(quoting, 1.5) < viability(quoting, 1.5, -0.001)
    assert 3 < viability(quoting, 1.5, -100) < math.inf


def test_a_proxy_is_traded_by_its_beta_and_leaves_the_rest_of_the_variance():
    quoting, _ = hedging_market("D")
    proxy = HedgeMarket(cost=1, proxy_sigma=2 * 3.873, correlation=0.6)
    plan = plan_hedge(Policy.FULL, quoting, proxy)
    assert plan.beta * plan.trade(1) == pytest.approx(-0.3)
    assert plan.cost == pytest.approx(0.3)
    assert 1 - (plan.residual_eta / plan.eta) ** 2 == pytest.approx(0.36)


def test_a_poor_proxy_is_not_traded_and_the_quotes_lean_harder():
    quoting, _ = hedging_market("D")
    proxy = HedgeMarket(cost=5, proxy_sigma=3.873, correlation=0.3)
    plan = plan_hedge(Policy.VIABILITY, quoting, proxy)
    assert plan.viability > 1
    assert plan.poor_proxy
    assert not plan.hedges
    assert plan.eta == pytest.approx(1.5 * quoting.eta)


@pytest.mark.parametrize("policy", list(Policy))
def test_an_unrelated_instrument_is_never_traded(policy):
    unrelated = HedgeMarket(cost=1, proxy_sigma=3, correlation=0)
    assert not plan_hedge(policy, example(), unrelated).hedges


def test_a_regime_holds_while_viability_hovers_at_its_edge():
    regime, seen = None, []
    for gamma in (0.9, 1.05, 1.2, 0.95, 3.1, 3.4, 2.9, 2.6, 0.8):
        regime = regime_of(gamma, regime)
        seen.append(regime.value[0])
    assert "".join(seen) == "nnpppffpn"

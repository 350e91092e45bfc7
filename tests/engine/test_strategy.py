"""The optimal strategy and the hedge policies, as the venues see them."""

import math
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.domain.commands import Request
from bot.domain.events import FeesReported
from bot.domain.instrument import Instrument
from bot.domain.limits import Capabilities, RateLimit
from bot.domain.sides import BUY, DEX, SELL
from bot.estimators.estimates import ModelValues
from tests.engine.rig import Rig

FINE = Instrument(Decimal("0.00001"), Decimal("0.00001"))
EXAMPLE = ModelValues(
    sigma_bp_per_sqrt_s=3.873,
    arrivals_per_hour=52.945,
    reach_bp=3,
    adverse_selection_bp=2,
    adverse_selection_slope=0,
    centre_weight=1,
    informed_fraction=0.2,
    premium_sigma_bp_per_sqrt_s=0.3,
)
ETA = 0.4025
# Market D, in which η is 7.348 and Γ 3.67 at a cost of 1 bp.
HEDGED = {
    "model": replace(EXAMPLE, arrivals_per_hour=33.201, reach_bp=10),
    "risk_aversion_per_usd": 0.1,
    "fees_bp": (0, 1),
}


def rig_for(**settings):
    defaults = {
        "strategy": "optimal",
        "rules": FINE,
        "lot_usd": 200,
        "model": EXAMPLE,
        "risk_aversion_per_usd": 0.001,
        "hedge_policy": "off",
        "cancel_threshold_bp": 0,
    }
    return Rig(**defaults | settings)


def depths(rig, centre=2000):
    return [abs(price / centre - 1) * 1e4 for price in rig.dex.prices()]


def test_quotes_lean_against_the_inventory_and_say_what_they_are_made_of():
    rig = rig_for()
    assert depths(rig) == pytest.approx([5.2012, 5.2012], abs=1e-3)
    rig.build_position(2)
    assert depths(rig) == pytest.approx([5 + 2.5 * ETA, 5 - 1.5 * ETA], abs=2e-3)
    bid = rig.status().bid
    expected = {
        "reach": 3,
        "adverse_selection": 2,
        "fee": 0,
        "skew": 2.5 * ETA,
        "carry": 0,
        "widening": 0,
    }
    assert bid.parts_bp == pytest.approx(expected, abs=2e-3)
    assert sum(bid.parts_bp.values()) == pytest.approx(bid.depth_bp, abs=1e-3)


def test_each_level_is_priced_as_if_those_in_front_had_filled():
    rig = rig_for(levels=3)
    assert depths(rig)[3:] == pytest.approx([5 + ETA * (j + 0.5) for j in range(3)], abs=1e-3)
    behind = rig.bids()[1]
    rig.build_position(1)
    assert behind in rig.bids()


def test_the_accounts_real_fee_replaces_the_configured_one():
    rig = rig_for()
    rig.tell(FeesReported, DEX, "ETH", 1.5, 4.5)
    rig.run(0.5)
    assert rig.status().bid.parts_bp["fee"] == 1.5
    assert min(depths(rig)) > 6.5


def test_adverse_selection_that_grows_with_depth_widens_the_quotes():
    rig = rig_for(model=replace(EXAMPLE, adverse_selection_slope=0.5), risk_aversion_per_usd=1e-12)
    assert depths(rig) == pytest.approx([7, 7], abs=1e-3)


def test_the_centre_lies_between_the_dex_mid_and_the_reference():
    rig = rig_for(model=replace(EXAMPLE, centre_weight=0.25))
    rig.cex.mids["ETH"] = 2002
    rig.run(0.1)
    assert sum(rig.dex.prices()) / 2 == pytest.approx(2000.5)


def test_a_standing_premium_is_in_the_very_first_quote():
    rig = rig_for(start=False)
    rig.dex.mids["ETH"] = 2004
    rig.run(2)
    assert sum(float(place.price) for place in rig.dex.sent()[:2]) / 2 == pytest.approx(2004)


@pytest.mark.parametrize(("funding", "lots"), [(0.5, -0.463), (1000, -10)])
def test_funding_leans_the_quotes_but_never_past_the_position_limit(funding, lots):
    rig = rig_for(model=replace(EXAMPLE, funding_bp_per_hour=funding))
    assert rig.status().ask.parts_bp["carry"] == pytest.approx(lots * ETA, rel=1e-3)
    without = rig_for(model=replace(EXAMPLE, funding_bp_per_hour=funding), carry=False)
    assert without.status().ask.parts_bp["carry"] == 0


@pytest.mark.parametrize(
    ("size", "step_ahead", "bid"),
    [(50.0, True, 1998.96), (50.0, False, 1998.95), (None, True, 1998.95)],
)
def test_it_steps_a_tick_ahead_of_a_queue_where_that_pays(size, step_ahead, bid):
    rig = rig_for(
        rules=replace(FINE, tick_size=Decimal("0.01")), step_ahead=step_ahead, start=False
    )
    rig.dex.half_spread, rig.dex.size = 1.05, size
    rig.run(2)
    assert rig.dex.prices()[0] == bid


def test_it_does_not_give_up_a_tick_that_is_most_of_its_edge():
    rig = rig_for(
        rules=replace(FINE, tick_size=Decimal(1)),
        model=replace(EXAMPLE, adverse_selection_bp=6.5),
        start=False,
    )
    rig.dex.half_spread, rig.dex.size = 2, 50.0
    rig.run(2)
    assert rig.dex.prices() == [1998, 2002]


def test_the_cancel_threshold_is_the_models_best_unless_given():
    rig = rig_for(cancel_threshold_bp=None)
    threshold, began = rig.status().cancel_threshold_bp, rig.now

    def value(theta):
        return (1 - math.exp(-4 / 3 * theta)) * (5 - 2 - 0.8 * 0.5 * theta)

    assert value(threshold) >= max(value(threshold - 0.01), value(threshold + 0.01))
    rig.move(2000 * (1 + 0.9e-4 * threshold))
    assert rig.dex.sent(object, since=began) == []
    rig.move(2000 * (1 + 1.1e-4 * threshold))
    assert len(rig.dex.sent(object, since=began)) == 2


@pytest.mark.parametrize(("per_minute", "out"), [(120, False), (15, True)])
def test_a_small_budget_widens_the_quotes_or_keeps_them_out(per_minute, out):
    limit = RateLimit("orders", per_minute, 60, {Request.PLACE: 1.0})
    rig = rig_for(capabilities=Capabilities(limits=(limit,)))
    status = rig.status()
    if out:
        assert status.out.code == "budget"
    else:
        assert status.cancel_threshold_bp == pytest.approx(3.873 / math.sqrt(0.56), rel=1e-3)
        assert min(depths(rig)) > status.cancel_threshold_bp / 0.75


def test_it_sends_nothing_until_it_knows_enough_and_says_what_it_lacks():
    rig = rig_for(model=ModelValues(), entry_gate=True)
    rig.run(100)
    assert rig.dex.sent() == []
    assert "takers: 0 of 100" in rig.status().out.detail


LOSING = {
    "model": replace(EXAMPLE, adverse_selection_slope=None, reach_bp=None),
    "warm_start": ModelValues(reach_bp=3, adverse_selection_slope=1.2),
    "entry_gate": True,
}


def test_the_gate_stays_shut_where_fills_would_lose():
    rig = rig_for(**LOSING)
    assert rig.dex.sent() == []
    assert rig.status().out.code == "gate"
    assert rig.status().loss_share > 1.2


def test_a_large_skew_does_not_flatter_the_gate():
    """The first quotes would stand well out, but the next ones come in by as much."""
    rig = rig_for(**LOSING | {"risk_aversion_per_usd": 1})
    assert rig.dex.sent() == []
    assert rig.status().loss_share == pytest.approx(rig_for(**LOSING).status().loss_share)


def test_a_trial_quotes_the_smallest_size_until_it_has_lost_its_allowance():
    rig = rig_for(**LOSING, trial_loss_usd=0.1, rules=replace(FINE, min_notional=Decimal(10)))
    assert all(10 <= order.size * order.price < 11.5 for order in rig.dex.resting())
    rig.build_position(1)
    rig.move(1970)
    rig.run(2)
    assert [(order.side, order.reduce_only) for order in rig.dex.resting()] == [(SELL, True)]


def test_viability_hedges_a_part_of_the_excess_and_then_waits():
    rig = rig_for(hedge_policy="viability", **HEDGED)
    assert (rig.status().hedge_regime, rig.status().hedge_viability) == (
        "full",
        pytest.approx(3.67, abs=0.01),
    )
    rig.build_position(1)
    assert rig.status().net_lots == pytest.approx(1 - (1 - 1 / 3.674) * (1 - 1 / 7.348), abs=1e-3)
    rig.build_position(1)
    rig.run(55)
    assert len(rig.cex.sent()) == 1
    rig.run(5)
    assert len(rig.cex.sent()) == 2


@pytest.mark.parametrize("side", [BUY, SELL])
def test_band_trades_straight_back_to_its_edge(side):
    rig = rig_for(hedge_policy="band", **HEDGED)
    rig.build_position(2, side)
    assert rig.status().net_lots == pytest.approx(side / 7.348, abs=1e-3)
    assert len(rig.cex.sent()) == 2


def test_beyond_the_net_limit_it_hedges_in_any_regime_and_unwinds_what_becomes_spare():
    rig = rig_for(hedge_policy="viability", max_net_lots=1, fees_bp=(0, 5))
    assert rig.status().hedge_regime == "none"
    rig.build_position(3)
    assert rig.positions() == (0.3, -0.2)
    rig.build_position(3, SELL)
    assert rig.positions() == (0, 0)


def test_under_off_the_exposures_limit_is_the_positions():
    [status] = (
        rig_for(hedge_policy="off", max_lots=7, max_net_lots=1).engine.status().pairs.values()
    )
    assert status.max_net_lots == 7


def test_off_never_hedges():
    rig = rig_for(max_net_lots=1, **HEDGED)
    rig.build_position(3)
    assert rig.positions() == (0.3, 0)


def test_a_proxy_is_hedged_in_its_own_coins_by_its_beta():
    model = replace(EXAMPLE, hedge_sigma_bp_per_sqrt_s=2 * 3.873, hedge_correlation=0.6)
    rig = rig_for(hedge_policy="full", proxy_hedge=True, model=model, start=False)
    rig.cex.mids["ETH"] = 50
    rig.run(2)
    rig.build_position(1)
    assert rig.positions() == (0.1, pytest.approx(-0.3 * 200 / 50))
    assert rig.status().net_lots == pytest.approx(0, abs=1e-3)


def test_avellaneda_stoikov_looks_at_the_market_on_its_clock_alone():
    rig = rig_for(strategy="avellaneda_stoikov", refresh_s=1, amend=True)
    rig.run(0.3)
    before = rig.dex.prices()
    rig.move(2000.5)
    rig.run(0.5)
    assert rig.dex.prices() == before
    rig.run(0.6)
    assert sum(rig.dex.prices()) / 2 == pytest.approx(2000.5)

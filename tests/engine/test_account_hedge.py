"""One hedge for the account. A and B have no hedge venue; BTC hedges on the CEX, ETH on a third."""

from dataclasses import replace
from decimal import Decimal
from random import Random

import pytest
from msgspec import structs

from adapters.paper.faults import LoseReply, Refuse
from bot.domain.commands import Place
from bot.domain.events import Action, FeesReported, Reason
from bot.domain.sides import BUY, CEX, SELL, VenueId
from bot.engine.config import UniverseConfig
from tests.engine.rig import RULES, Rig
from tests.engine.test_universe import model

OTHER = VenueId("other")
ALT = {"hedge_venues": (), "hedge_policy": "off"}
ROLES = {
    "A": ALT,
    "B": ALT,
    "BTC": {"hedge_venues": (CEX,), "reference_venues": (CEX,)},
    "ETH": {"hedge_venues": (OTHER,), "reference_venues": (OTHER,)},
}
# So that a stale CEX leaves the alts quoted.
ROLES["A"] = ROLES["B"] = ALT | {"reference_venues": ()}


def account(by_pair=None, **settings):
    """It lets one lot stand. ETH's wider book makes it the dearer."""
    usual = {"hedge_with": ("ETH", "BTC"), "hedge_band_usd": 2000, "fees_bp": (0, 2)}
    keys = {name: own | (by_pair or {}).get(name, {}) for name, own in ROLES.items()}
    rig = Rig(pairs=tuple(ROLES), others=(OTHER,), by_pair=keys, start=False, **usual | settings)
    rig.other = rig.venues[OTHER]
    rig.other.half_spread, rig.clock_step_s = 0.2, 1
    rig.run(2)
    return rig


def hedges(rig):
    return pytest.approx((rig.cex.position("BTC"), rig.other.position("ETH")), abs=0.011)


def orders(rig):
    return len(rig.cex.sent()) + len(rig.other.sent())


def reload(rig, **risk):
    rig.config = replace(rig.config, risk=replace(rig.config.risk, **risk))
    rig.engine.reconfigure(rig.config)


def long_four(**settings):
    rig = account(**settings)
    rig.build_position(2, BUY, "A")
    rig.build_position(2, BUY, "B")
    assert hedges(rig) == (-3, 0)
    return rig


@pytest.mark.parametrize("policy", ["full", "band", "viability"])
def test_the_sum_is_hedged_once_and_the_carriers_own_policy_leaves_it(policy):
    rig = long_four(hedge_policy=policy, max_net_lots=1)
    rig.run(12)
    assert (hedges(rig), orders(rig)) == ((-3, 0), 3)
    status, btc = rig.engine.status(), rig.status("BTC")
    assert (status.net_exposure_usd, status.account_hedge_usd) == pytest.approx((2000, -6000))
    assert (btc.carried_usd, btc.net_exposure_usd, btc.net_lots) == pytest.approx((-6000, -6000, 0))
    assert len(rig.dex.resting(pair="BTC")) == 2
    assert not status.alerts


def test_a_long_and_a_short_need_no_hedge():
    rig = account()
    for _ in range(4):
        rig.build_position(1, BUY, "A")
        rig.build_position(1, SELL, "B")
    assert orders(rig) == 0


@pytest.mark.parametrize("policy", ["full", "band"])
def test_it_comes_off_with_the_exposure_and_does_not_churn(policy):
    rig, random = long_four(hedge_policy=policy), Random(0)
    for _ in range(10):
        for side in (SELL, BUY):
            rig.build_position(1, side, "A")
            rig.move(round(2000 * (1 + random.uniform(-0.002, 0.002)), 2), "BTC")
            rig.run(0.5)
    assert orders(rig) == 3
    rig.build_position(2, SELL, "A")
    assert hedges(rig) == (-2, 0)
    rig.build_position(2, SELL, "B")
    assert rig.cex.position("BTC") == 0


def test_each_trade_goes_where_it_is_cheapest_then():
    rig = long_four()
    rig.tell(FeesReported, CEX, "BTC", 0.0, 5.0)
    rig.build_position(1, BUY, "A")
    assert hedges(rig) == (-3, -1)
    rig.other.size, rig.other.half_spread = 0.1, 0.4
    rig.run(1)
    rig.build_position(1, BUY, "A")
    assert hedges(rig) == (-4, -1)


def test_a_carriers_own_fills_are_netted_and_its_own_limit_binds_the_rest():
    rig = long_four(hedge_policy="band", max_net_lots=1)
    rig.build_position(1, SELL, "BTC")
    assert (orders(rig), rig.status("BTC").carried_usd) == (3, pytest.approx(-8000))
    rig.build_position(3, SELL, "BTC")
    assert rig.dex.position("BTC") + rig.cex.position("BTC") == pytest.approx(-5, abs=0.011)
    assert rig.status("BTC").net_lots == pytest.approx(-1, abs=0.011)


def test_a_markets_own_hedge_is_not_made_again_and_its_limit_still_forces_it():
    own = {"hedge_venues": (CEX,), "hedge_policy": "band", "max_net_lots": 2}
    rig = account({"A": own | {"reference_venues": (CEX,)}})
    rig.build_position(5, BUY, "A")
    assert (rig.cex.position("A"), hedges(rig), orders(rig)) == (-3, (-1, 0), 4)


def test_a_carrier_holds_no_more_than_its_max_lots_and_then_the_quotes_stop_adding():
    rig = account({"BTC": {"max_lots": 2}, "ETH": {"max_lots": 1}})
    rig.build_position(5, BUY, "A")
    rig.run(8)
    assert hedges(rig) == (-2, -1)
    assert [order.side for order in rig.dex.resting(pair="A")] == [SELL]
    assert rig.status("B").bid.out.code == "hedge_down"
    assert "$2,000 of the account's exposure" in rig.alerts("hedge_down")[0].detail
    rig.build_position(1, SELL, "A")
    rig.run(2)
    assert rig.dex.resting(BUY, "B")


def test_the_accounts_limit_holds_at_each_fill_and_the_hedge_makes_room_under_it():
    rig = account(max_net_exposure_usd=9000, hedge_band_usd=None, amend=True)
    for pair in ("BTC", "ETH"):
        rig.order(Action.PAUSE, pair)
    for _ in range(8):
        for pair in "AB":
            for order in rig.dex.resting(BUY, pair):
                rig.dex.outsider.fill_order(order.client_id)
        held = sum(venue.position(pair) for venue in rig.venues.values() for pair in ROLES)
        assert held * 2000 <= 9001
        rig.run(1)
    assert rig.dex.position("A") + rig.dex.position("B") > 6
    assert rig.engine.status().net_exposure_usd == pytest.approx(4500, rel=0.1)


def test_a_carrier_takes_no_more_than_leaves_its_margin_sound():
    rig = account(capital=(100_000, 1000), leverage=20, hedge_with=("BTC",))
    rig.build_position(5, BUY, "A")
    rig.run(6)
    assert -3.3 < rig.cex.position("BTC") < -2.9
    assert rig.engine.status().venues["cex"].liquidation_distance > 0.149


def test_an_addition_goes_to_the_carriers_venue_that_has_the_margin_for_it():
    both = {"BTC": {"hedge_venues": (CEX, OTHER)}}
    rig = account(both, capital=(100_000, 1000), leverage=20, hedge_with=("BTC",))
    rig.build_position(7, BUY, "A")
    assert (rig.cex.position("BTC"), rig.other.position("BTC")) == pytest.approx((-3.092, -2.908))
    assert not rig.alerts("margin")


def test_two_carriers_on_one_venue_do_not_both_count_on_its_margin():
    rig = account({"ETH": ROLES["BTC"]}, capital=(100_000, 1000), leverage=20, hedge_with=())
    rig.build_position(8, BUY, "A")
    reload(rig, hedge_with=("BTC", "ETH"))
    rig.run(3)
    assert rig.cex.position("BTC") + rig.cex.position("ETH") == pytest.approx(-3.09, abs=0.01)


def test_a_carrier_near_liquidation_gives_the_hedge_up():
    rig = long_four(capital=(100_000, 1200), leverage=20)
    for step in range(1, 13):
        rig.move(2000 + 20 * step, "BTC")
        rig.run(1)
    rig.run(8)
    assert hedges(rig) == (0, -3)
    assert not rig.alerts("outside_change")


def test_a_carrier_that_is_being_delisted_hands_over():
    rig = long_four()
    rig.set_rules(CEX, structs.replace(RULES, delisting=True), "BTC")
    rig.run(3)
    assert hedges(rig) == (0, -3)


def stale_feed(rig):
    rig.cex.silent = True
    rig.run(3)


def outage(rig):
    rig.cex.link.disconnect(15, requests_too=True)
    rig.run(1)


def refusals(rig):
    rig.cex.link.on_commands(Place, Refuse(Reason.OTHER))


@pytest.mark.parametrize("trouble", [stale_feed, outage, refusals])
def test_in_trouble_a_carrier_keeps_what_it_holds_and_the_next_takes_over(trouble):
    rig = long_four()
    trouble(rig)
    rig.build_position(2, BUY, "A")
    rig.run(6)
    assert (hedges(rig), len(rig.other.sent())) == ((-3, -2), 2)


@pytest.mark.parametrize("trouble", [stale_feed, outage, refusals])
def test_a_hedge_that_cannot_be_taken_off_is_offset_until_it_can(trouble):
    rig = long_four()
    trouble(rig)
    rig.build_position(2, SELL, "A")
    rig.build_position(2, SELL, "B")
    rig.run(6)
    assert (hedges(rig), len(rig.other.sent())) == ((-3, 2), 2)
    rig.cex.silent = False
    rig.cex.link.heal()
    rig.run(20)
    assert hedges(rig) == (0, 0)


def test_an_order_with_no_answer_is_not_made_again_elsewhere():
    rig = account()
    rig.build_position(1, BUY, "A")
    rig.cex.link.on_commands(Place, LoseReply(), times=1)
    rig.fill(BUY, pair="A")
    rig.run(0.025)
    rig.cex.link.disconnect(15, requests_too=True)
    rig.run(8)
    assert (hedges(rig), rig.engine.pair_summary("BTC").cex_position) == ((-1, 0), 0)
    rig.build_position(1, BUY, "A")
    rig.run(20)
    assert (hedges(rig), orders(rig)) == ((-1, -1), 2)


@pytest.mark.parametrize("killed_after_s", [0, 0.015, 0.025, 1])
def test_a_kill_neither_doubles_nor_undoes_it(killed_after_s):
    rig = long_four()
    rig.fill(BUY, pair="A")
    rig.run(killed_after_s)
    rig.restart()
    rig.run(10)
    assert (rig.cex.position("BTC") + rig.other.position("ETH"), orders(rig)) == (-4, 4)


def test_a_hedge_that_the_journal_missed_is_not_repeated_while_its_venue_is_down():
    rig = long_four()
    rig.fill(BUY, pair="A")
    rig.run(0.015)
    rig.crash()
    rig.run(1)
    rig.restart()
    rig.cex.link.disconnect(20, requests_too=True)
    rig.run(45)
    assert (hedges(rig), orders(rig)) == ((-4, 0), 4)


def test_a_doubt_that_holds_the_hedge_back_stops_the_quotes_that_would_add():
    rig = account({"B": {"hedge_venues": (OTHER,), "hedge_policy": "full"}}, hedge_with=("BTC",))
    rig.restart()
    rig.other.link.disconnect(60, requests_too=True)
    rig.run(12)
    rig.build_position(2, SELL, "A")
    rig.run(2)
    assert orders(rig) == 0
    assert [order.side for pair in ("A", "BTC") for order in rig.dex.resting(pair=pair)] == [
        BUY
    ] * 2


def test_it_is_sized_and_priced_by_beta_and_a_restart_keeps_the_betas():
    rig, random = account(beta_to="BTC"), Random(0)
    rig.order(Action.PAUSE)
    rig.clock_step_s = 30
    for move in [random.gauss(0, 0.002) for _ in range(11)] + [0]:
        for pair, beta in (("A", 0.5), ("BTC", 1), ("ETH", 2)):
            rig.move(round(2000 * (1 + beta * move), 2), pair)
        rig.run(60)
    rig.clock_step_s = 1
    rig.order(Action.RESUME)
    rig.run(3)
    rig.build_position(6, BUY, "A")
    # ETH costs 3 bp against 2, and goes twice as far.
    assert hedges(rig) == (0, -1)
    rig.run(16)
    sent = orders(rig)
    rig.restart()
    rig.run(15)
    assert (hedges(rig), orders(rig)) == ((0, -1), sent)


@pytest.mark.parametrize("action", [Action.FLATTEN, Action.FLATTEN_PASSIVE])
def test_in_a_flatten_it_follows_the_positions_down(action):
    rig = long_four()
    rig.dex.link.disconnect(5, requests_too=True)
    rig.order(action)
    rig.run(4)
    assert (hedges(rig), rig.status("BTC").state) == ((-3, 0), "flattening")
    rig.run(12)
    for pair in "AABB" if action is Action.FLATTEN_PASSIVE else ():
        if rig.dex.position(pair):
            rig.build_position(1, SELL, pair)
    rig.run(3)
    assert not any(venue.position(pair) for venue in rig.venues.values() for pair in ROLES)
    assert (rig.engine.status().state, rig.other.sent()) == ("paused", [])


def long_and_short(**settings):
    rig = account(**settings)
    for _ in range(5):
        rig.build_position(1, BUY, "A")
        rig.build_position(1, SELL, "B")
    return rig


def test_a_long_and_a_short_that_are_closed_at_once_get_no_hedge_for_the_gap():
    rig = long_and_short(hedge_band_usd=500, max_daily_loss_usd=30)
    sent = orders(rig)
    rig.move(1980, "A")
    rig.run(6)
    assert (rig.dex.position("A"), rig.dex.position("B"), orders(rig)) == (0, 0, sent)


def test_the_leg_that_a_passive_flatten_leaves_behind_is_hedged():
    rig = long_and_short()
    rig.order(Action.FLATTEN_PASSIVE)
    rig.run(1)
    rig.build_position(5, BUY, "B")
    assert hedges(rig) == (-4, 0)
    rig.order(Action.FLATTEN)
    rig.run(3)
    assert (rig.engine.status().state, hedges(rig)) == ("paused", (0, 0))


def test_a_flattened_carrier_does_not_stay_for_the_markets_that_go_on():
    rig = long_four()
    rig.order(Action.FLATTEN_PASSIVE, "B")
    rig.build_position(2, BUY, "A")
    rig.order(Action.FLATTEN, "BTC")
    rig.run(3)
    assert (hedges(rig), rig.status("BTC").state) == ((0, -5), "paused")


def test_a_carrier_that_is_flattened_alone_hands_over_and_stays_flat_until_resumed():
    rig = long_four()
    rig.order(Action.FLATTEN, "BTC")
    rig.run(3)
    assert (hedges(rig), rig.status("BTC").state) == ((0, -3), "paused")
    rig.restart()
    rig.run(12)
    rig.build_position(1, BUY, "A")
    assert hedges(rig) == (0, -4)
    rig.order(Action.RESUME, "BTC")
    rig.order(Action.PAUSE, "BTC")
    rig.build_position(1, BUY, "A")
    assert hedges(rig) == (-1, -4)


@pytest.mark.parametrize(("on_loss_limit", "left"), [("hedge", 0), ("close", 0), ("hold", -3)])
def test_after_a_loss_halt_it_stays_as_long_as_the_positions_do(on_loss_limit, left):
    rig = long_four(max_daily_loss_usd=30, on_loss_limit=on_loss_limit)
    rig.move(1980, "A")
    rig.run(8)
    assert rig.engine.status().state == "halted"
    assert (hedges(rig), rig.dex.position("A")) == ((left, 0), 2 if left else 0)


def test_the_carriers_own_loss_limit_stops_its_quotes_and_keeps_the_hedge():
    rig = long_four(by_pair={"BTC": {"max_daily_loss_usd": 10}}, on_loss_limit="close")
    for pair in ROLES:
        rig.move(2010, pair)
    rig.run(5)
    assert (rig.status("BTC").state, hedges(rig), orders(rig)) == ("halted", (-3, 0), 3)


def test_what_somebody_else_trades_is_left_to_the_operator():
    rig = long_four()
    rig.cex.outsider.trade("BTC", BUY, Decimal(3))
    rig.dex.outsider.trade("A", BUY, Decimal(2))
    rig.run(8)
    assert (hedges(rig), orders(rig)) == ((0, 0), 3)
    rig.order(Action.RESUME)
    rig.run(2)
    assert hedges(rig) == (-5, 0)


def test_a_stop_hedges_the_last_fill_and_keeps_the_hedge():
    rig = long_four()
    rig.fill(BUY, pair="A")
    rig.order(Action.STOP)
    rig.run(3)
    assert (rig.engine.stopped, rig.engine.failure, hedges(rig)) == (True, None, (-4, 0))


def test_a_stop_says_that_a_hedge_was_left_undone():
    rig = long_four(hedge_with=("BTC",))
    stale_feed(rig)
    rig.fill(BUY, pair="A")
    rig.order(Action.STOP)
    rig.run(9)
    assert "a hedge undone or unconfirmed on BTC" in str(rig.engine.failure)


def test_a_reload_turns_it_on_moves_it_and_takes_it_off():
    rig = account(hedge_with=(), hedge_policy="band")
    rig.build_position(4, BUY, "A")
    for hedge_with, held in [
        ((), (0, 0)),
        (("BTC",), (-3, 0)),
        (("BTC", "ETH"), (-3, 0)),
        (("ETH",), (0, -3)),
        ((), (0, 0)),
    ]:
        reload(rig, hedge_with=hedge_with)
        rig.run(3)
        assert hedges(rig) == held
    assert (orders(rig), rig.engine.status().hedge_band_usd) == (4, None)


def test_a_reload_takes_it_off_though_it_turns_the_carriers_policy_off_too():
    rig = long_four()
    rig.config = replace(rig.config, risk=replace(rig.config.risk, hedge_with=()))
    rig.reload(hedge_policy="off")
    rig.run(3)
    assert hedges(rig) == (0, 0)


def test_its_profit_is_the_carriers_and_the_parts_add_up():
    rig = long_four()
    for pair in ROLES:
        rig.move(1980, pair)
    rig.run(6)
    summary = rig.engine.summary()
    btc, (total, *parts) = summary.pairs["BTC"].pnl_usd, structs.astuple(summary.pnl_usd)
    assert (btc.inventory, btc.hedge_fees, btc.total) == pytest.approx((60, -1.2, 58.8))
    assert total == pytest.approx(sum(parts)) == pytest.approx(8 - 80 + 58.8)


def in_a_universe(**settings):
    takers = {"A": 1000, "B": 0, "BTC": 3000, "ETH": 0}
    universe = UniverseConfig(max_quoted=1, min_stay_s=10, drain_s=5)
    rig = account(
        {n: {"model": model(t)} for n, t in takers.items()}, universe=universe, **settings
    )
    rig.run(10)
    return rig


def stages(rig):
    return [row.state for row in sorted(rig.engine.ranking(), key=lambda row: row.name)]


def test_in_a_universe_a_carrier_is_not_quoted_and_takes_no_place():
    rig = in_a_universe(hedge_with=("BTC",))
    rig.build_position(3, BUY, "A")
    rig.restart()
    rig.run(15)
    assert stages(rig) == ["quoting", "watching", "carrying", "watching"]
    assert ({order.pair for order in rig.dex.sent()}, hedges(rig)) == ({"A"}, (-2, 0))
    assert list(rig.engine.summary().without_unquoted().pairs) == ["A", "BTC"]
    reload(rig, hedge_with=("ETH",))
    rig.run(15)
    assert (stages(rig), hedges(rig)) == (["quoting", "watching", "watching", "carrying"], (0, -2))


@pytest.mark.parametrize("state", ["paused", "halted", "running"])
def test_a_new_carrier_waits_for_no_resume_and_for_no_rest(state):
    rig = in_a_universe(hedge_with=("BTC",), max_daily_loss_usd=30, on_loss_limit="hold")
    rig.config = replace(rig.config, universe=replace(rig.config.universe, min_stay_s=1800))
    rig.build_position(3, BUY, "A")
    if state == "paused":
        rig.order(Action.PAUSE)
    rig.move(1980 if state == "halted" else 2000, "A")
    for carrier, held in (("ETH", [0, -2]), ("BTC", [-2, 0])):
        reload(rig, hedge_with=(carrier,))
        rig.run(14)
        assert [round(rig.cex.position("BTC")), round(rig.other.position("ETH"))] == held
        assert rig.engine.status().state == state


def test_a_quoted_market_is_drained_before_it_only_carries():
    rig = in_a_universe(hedge_with=())
    rig.build_position(2, BUY, "BTC")
    reload(rig, hedge_with=("BTC",))
    rig.run(28)
    assert stages(rig) == ["quoting", "watching", "carrying", "watching"]
    assert rig.positions("BTC") == (0, 0)


def test_a_carrier_that_cannot_be_locked_is_not_traded():
    rig = in_a_universe(hedge_with=())
    rig.objection = "another daemon trades it"
    reload(rig, hedge_with=("ETH",))
    rig.build_position(3, BUY, "BTC")
    rig.run(5)
    assert (stages(rig)[3], rig.other.sent()) == ("watching", [])

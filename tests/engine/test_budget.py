"""Requests stay inside the venue's limits, and cancels always get through."""

import pytest
from msgspec.structs import replace

from adapters.live.hyperliquid.account import HyperliquidAccount
from adapters.live.hyperliquid.client import HyperliquidClient
from adapters.paper.faults import Refuse
from bot.domain.commands import (
    Amend,
    ArmDeadMan,
    Cancel,
    Command,
    Place,
    QueryAccount,
    Request,
)
from bot.domain.events import (
    Action,
    AllowanceReported,
    Reason,
    Throttled,
)
from bot.domain.limits import Allowance, Capabilities, RateLimit
from bot.domain.sides import BUY, CEX, DEX
from bot.domain.units import MINUTE, SECOND
from bot.engine.venues.budget import Priority, RequestBudget
from tests.engine.rig import Rig

HYPERLIQUID = HyperliquidAccount.venue_capabilities
ACTIONS = (Place, Amend, Cancel)


def limited(amend):
    weights = dict.fromkeys((Request.PLACE, Request.AMEND, Request.CANCEL), 1.0)
    return Capabilities(amend=amend, limits=(RateLimit("actions", 60, 60, weights),))


def swing(rig, by, seconds):
    rig.clock_step_s = 0.02
    rig.run(seconds, lambda: rig.move(2000 + by if rig.cex.mids["ETH"] == 2000 else 2000))


@pytest.mark.parametrize("leg", [DEX, CEX])
def test_nothing_goes_to_a_venue_that_has_asked_us_to_wait(leg):
    rig = Rig(reconcile_every_s=1)
    venue = rig.venues[leg]
    venue.link.on_commands(QueryAccount, Refuse(Reason.RATE_LIMIT, 30), times=1)
    rig.run(1.2)
    told = rig.alerts("throttled")[0].time
    if leg is DEX:
        rig.fill(BUY)
    rig.move(1999)
    rig.run(28)
    assert venue.sent(Command, since=told + 1) == []
    if leg is CEX:
        assert rig.dex.resting() == []
    else:
        assert rig.positions() == (1, -1)
    rig.run(5)
    assert rig.dex.prices() == [1997, 2001]


def test_a_wait_that_the_adapter_was_given_binds_the_engine_too():
    rig = Rig()
    rig.tell(Throttled, CEX, 30.0)
    began = rig.now
    rig.run(29)
    assert rig.cex.sent(Command, since=began) == []
    assert rig.dex.resting() == []


@pytest.mark.parametrize("amend", [False, True])
def test_churn_never_passes_the_limit_and_the_last_cancels_go_at_once(amend):
    rig = Rig(capabilities=limited(amend))
    began = rig.now
    swing(rig, 0.1, 60)
    assert rig.dex.sent(ACTIONS, since=began) == []
    swing(rig, 1.0, 90)
    rig.move(2000)
    while not rig.dex.resting():
        rig.run(0.1)
    rig.cex.silent = True
    rig.run(2.1)
    assert rig.dex.resting() == []
    times = [time for time, command in rig.dex.link.sent if isinstance(command, ACTIONS)]
    assert max(sum(start <= time < start + MINUTE for time in times) for start in times) <= 60
    assert rig.dex.link.venue.throttle.refusals == 0
    assert rig.engine.pair_summary("ETH").seconds_out["budget"] > 10


@pytest.mark.parametrize(("share", "room"), [(1, 400), (0.25, 100)])
def test_what_the_start_has_spent_counts_for_one_window(share, room):
    limit = RateLimit("weight", 1000, 60, {Request.CANCEL: 1}, spent_at_start=600)
    budget = RequestBudget(Capabilities(limits=(limit,)), share, MINUTE)
    for _ in range(room):
        assert budget.free_at(Request.CANCEL, Priority.CANCEL, MINUTE) == MINUTE
        budget.spend(Request.CANCEL, MINUTE)
    assert 2 * MINUTE < budget.free_at(Request.CANCEL, Priority.CANCEL, MINUTE) < 3 * MINUTE
    assert budget.used(3 * MINUTE) == {"weight": 0}


@pytest.mark.parametrize("share", [1, 0.25])
def test_what_was_spent_before_the_start_expires_at_its_own_time(share):
    ago = ((50, 300), (20, 200))
    limit = RateLimit("weight", 1000, 60, {}, spent_at_start=600, spent_ago=ago)
    budget = RequestBudget(Capabilities(limits=(limit,)), share, MINUTE)
    used = [budget.used(MINUTE + after * SECOND)["weight"] for after in (10, 11, 40, 41, 60, 61)]
    assert used == [0.6, 0.3, 0.3, 0.1, 0.1, 0]


@pytest.mark.parametrize(("count", "levels"), [(20, 2), (25, 1), (45, 1)])
def test_what_the_start_has_spent_does_not_hold_up_the_hedge_of_a_missed_fill(count, levels):
    pairs = tuple(f"P{number}" for number in range(count))
    limit = HYPERLIQUID.limits[0].for_pairs(count)
    able = replace(HYPERLIQUID, limits=(limit,), dead_man=False, allowance=None)
    rig = Rig(capabilities=able, pairs=pairs, levels=levels, lot_usd=100, reconcile_every_s=60)
    rig.run(2)
    rig.crash()
    rig.fill(pair="P0")
    rig.run(61)
    spent = replace(limit, spent_at_start=HyperliquidClient.start_limit.capacity)
    rig.virtual.capabilities[DEX] = replace(able, limits=(spent,))
    rig.restart()
    rig.run(15)
    position, hedge = rig.positions("P0")
    assert position == -hedge > 0


def test_shares_of_a_read_leave_no_rounding_error_that_would_block_reads_for_ever():
    for pairs in range(1, 100):
        limit = HYPERLIQUID.limits[0].for_pairs(pairs)
        budget = RequestBudget(Capabilities(limits=(limit,)), 0.01, 0)
        budget.configure(0.01, most_quotes=2 * pairs)
        for kind in [Request.OPEN_ORDERS, Request.FILLS] * pairs:
            budget.spend(kind, 0)
        assert budget.free_at(Request.FILLS, Priority.READ, 0) < 2 * MINUTE, pairs


def test_quoting_stops_while_a_lifetime_allowance_still_covers_closing():
    rig = Rig(capabilities=Capabilities(allowance=Allowance(10_000, 1, 10)), reconcile_every_s=600)
    rig.tell(AllowanceReported, DEX, 150.0)
    rig.move(2005)
    rig.run(3)
    assert rig.dex.resting() == []
    assert rig.status().out.code == "budget"
    assert rig.alerts("allowance")


def test_the_dead_man_switch_is_kept_armed_and_clears_the_quotes_of_a_dead_process():
    rig = Rig(capabilities=Capabilities(dead_man=True))
    rig.run(100)
    assert len(rig.dex.resting()) == 2
    assert len(rig.dex.sent()) == 2
    assert rig.engine.status().venues["dex"].dead_man_armed
    rig.crash()
    rig.run(31)
    assert rig.dex.resting() == []


def test_the_switch_is_disarmed_when_there_is_nothing_to_guard():
    rig = Rig(capabilities=Capabilities(dead_man=True))
    rig.order(Action.PAUSE)
    rig.run(400)
    assert rig.dex.sent(ArmDeadMan)[-1].timeout_s == 0
    assert rig.dex.sent(ArmDeadMan, since=rig.now - 60 * SECOND) == []
    rig.order(Action.RESUME)
    assert rig.dex.sent(ArmDeadMan, since=rig.now)


def test_an_account_with_no_switch_is_told_to_run_the_watchdog():
    rig = Rig(capabilities=Capabilities(dead_man=True), start=False)
    rig.dex.link.on_commands(ArmDeadMan, Refuse(Reason.UNSUPPORTED))
    rig.run(60)
    assert len(rig.dex.sent(ArmDeadMan)) == 1
    assert "watchdog" in rig.alerts("no_dead_man")[0].detail
    assert len(rig.dex.resting()) == 2


def test_a_margin_warning_does_not_spend_hyperliquids_budget_on_reads():
    pairs = ("ETH", "B", "C")
    rig = Rig(
        capabilities=HYPERLIQUID,
        pairs=pairs,
        capital=(4400, 100_000),
        max_total_exposure_usd=1e6,
        reconcile_every_s=30,
        leverage=20,
        start=False,
    )
    rig.run(5)
    for _ in range(10):
        rig.fill(BUY)
        rig.run(8)
    up, step = [], [0]

    def wiggle():
        step[0] += 1
        if step[0] % 20 == 0:
            rig.move(1840.0 + step[0] // 20 % 2 * 3)
        up.append(bool(rig.asks()))

    rig.slide(1840, 4)
    rig.run(300, wiggle)
    assert 0.12 < rig.engine.status().venues["dex"].liquidation_distance < 0.15
    assert sum(up) / len(up) > 0.8


def test_quotes_return_soon_after_a_short_outage_under_hyperliquids_limits():
    rig = Rig(capabilities=HYPERLIQUID, pairs=("ETH", "B", "C"), reconcile_every_s=30)
    rig.run(120)
    rig.dex.link.disconnect(20)
    rig.run(30)
    assert rig.bids()


def test_a_stop_with_six_pairs_on_hyperliquid_disarms_the_switch():
    rig = Rig(capabilities=HYPERLIQUID, pairs=tuple("ABCDEF"), reconcile_every_s=30)
    rig.run(120)
    rig.dex.link.disconnect(20)
    rig.run(21)
    while not rig.dex.resting(pair="A"):
        rig.run(1)
    rig.order(Action.STOP)
    rig.run(10)
    assert not rig.engine.status().venues["dex"].dead_man_armed


def test_one_pairs_margin_refusals_do_not_starve_the_others():
    rig = Rig(capabilities=HYPERLIQUID, pairs=("ETH", "B"), reconcile_every_s=30)
    rig.dex.link.on_commands(Place, Refuse(Reason.MARGIN), where=lambda c: c.pair == "B")
    rig.fill(BUY, pair="B")
    up = []

    def wiggle():
        if len(up) % 20 == 0:
            rig.move(2000.0 + len(up) // 20 % 2 * 3)
        up.append(bool(rig.asks()))

    rig.run(300, wiggle)
    assert sum(up) / len(up) > 0.8


def test_a_limit_on_cancels_alone_does_not_stop_a_ladder_from_following_the_price():
    limits = tuple(RateLimit(kind, 10, 1, {kind: 1}) for kind in (Request.PLACE, Request.CANCEL))
    budget = RequestBudget(Capabilities(limits=limits), 1.0, 0)
    budget.configure(1.0, 8)
    assert budget.requotes_per_second() == pytest.approx(0.7 * 8 / 8)

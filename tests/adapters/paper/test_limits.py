"""The real venue's request limits and dead-man switch, on paper."""

import pytest

from bot.domain.commands import ArmDeadMan, QueryAccount, Request
from bot.domain.events import Accepted, AllowanceReported, Reason
from bot.domain.limits import Allowance, Capabilities, RateLimit
from bot.domain.sides import BUY
from tests.adapters.paper.bench import Bench


def test_a_request_over_the_limit_is_refused_with_the_time_to_wait():
    limit = RateLimit("orders", 4, 10, {Request.PLACE: 2})
    bench = Bench(capabilities=Capabilities(limits=(limit,)))
    bench.place("a", BUY, 1998, 1)
    bench.run(3)
    bench.place("b", BUY, 1998, 1)
    refusal = bench.place("c", BUY, 1998, 1)
    assert (refusal.reason, refusal.retry_after_s) == (
        Reason.RATE_LIMIT,
        pytest.approx(7, abs=0.01),
    )
    assert isinstance(bench.cancel("a"), Accepted)
    bench.run(refusal.retry_after_s)
    assert isinstance(bench.place("c", BUY, 1998, 1), Accepted)
    assert bench.venue.throttle.refusals == 1


def test_a_spent_allowance_leaves_cancels_and_a_trickle_until_volume_earns_more():
    bench = Bench(capabilities=Capabilities(allowance=Allowance(2, 1, 10)))
    outcomes = [bench.place(name, BUY, 1998, 1) for name in "abc"]
    assert [isinstance(each, Accepted) for each in outcomes] == [True, True, False]
    assert isinstance(bench.cancel("a"), Accepted)
    bench.run(10)
    outcomes = [bench.place(name, BUY, 1998, 1) for name in "de"]
    assert [isinstance(each, Accepted) for each in outcomes] == [True, False]
    bench.outsider.fill_order("b")
    bench.ask(QueryAccount)
    assert bench.heard(AllowanceReported)[-1].remaining == 2 + 1998 - 4


@pytest.mark.parametrize(("renewal_s", "resting"), [(10, []), (60, ["bid"]), (0, ["bid"])])
def test_the_dead_man_switch_follows_its_latest_setting(renewal_s, resting):
    bench = Bench(capabilities=Capabilities(dead_man=True))
    bench.place("bid", BUY, 1998, 1)
    bench.ask(ArmDeadMan, "ETH", 10)
    bench.run(9)
    bench.ask(ArmDeadMan, "ETH", renewal_s)
    bench.run(9)
    assert bench.resting() == ["bid"]
    bench.run(2)
    assert bench.resting() == resting

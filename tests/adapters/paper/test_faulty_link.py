from decimal import Decimal
from functools import partial
from random import Random

import pytest

from adapters.paper.faults import Delay, Drop, Duplicate, Faults, FaultyLink, LoseReply, Refuse
from bot.domain.commands import Place, QueryAccount, QueryFills, QueryOpenOrders, QueryOrder
from bot.domain.events import Accepted, Fill, LinkChanged, Outcome, Reason, Refused, Unanswered
from bot.domain.sides import BUY
from tests.adapters.paper.bench import Bench


def send_bid(bench, name="bid"):
    return bench.send(Place, "ETH", name, BUY, Decimal(1998), Decimal("0.01"), True)


@pytest.mark.parametrize(
    ("fate", "outcomes", "resting"),
    [
        (Drop(), [Unanswered], []),
        (Drop(silent=True), [], []),
        (LoseReply(), [Unanswered], ["bid"]),
        (Refuse(), [Refused], []),
        (Delay(1), [Accepted], ["bid"]),
        (Delay(3), [Unanswered], ["bid"]),
        (Delay(6), [Unanswered], []),
    ],
    ids=str,
)
def test_a_command_meets_its_fate_once(fate, outcomes, resting):
    bench = Bench(FaultyLink)
    bench.venue.on_commands(Place, fate, times=1)
    send_bid(bench)
    bench.run(10)
    assert ([type(each) for each in bench.heard(Outcome)], bench.resting()) == (outcomes, resting)
    assert isinstance(bench.place("next", BUY, 1998, 1), Accepted)


@pytest.mark.parametrize(
    ("fate", "heard_s"), [(Drop(), []), (Delay(2), [2]), (Duplicate(1), [0, 1])]
)
def test_an_event_meets_its_fate_and_is_stamped_when_it_arrives(fate, heard_s):
    bench = Bench(FaultyLink)
    bench.venue.on_events(Fill, fate)
    bench.place("bid", BUY, 1998, 1)
    bench.outsider.fill_order("bid")
    bench.run(5)
    assert [(fill.time - fill.venue_time) / 1e9 for fill in bench.heard(Fill)] == heard_s


def test_a_fill_during_a_disconnect_is_only_in_the_history():
    bench = Bench(FaultyLink)
    bench.place("bid", BUY, 1998, 1)
    bench.venue.disconnect(20, requests_too=True)
    bench.outsider.fill_order("bid")
    assert bench.ask(QueryAccount).reason is Reason.UNAVAILABLE
    bench.run(21)
    assert [change.up for change in bench.heard(LinkChanged)] == [False, True]
    assert (bench.heard(Fill), len(bench.ask(QueryFills, "ETH", 0).fills)) == ([], 1)


def test_lagging_look_ups_miss_what_has_just_happened():
    bench = Bench(FaultyLink)
    bench.venue.lag_lookups(3)
    bench.place("bid", BUY, 1998, 1)
    bench.outsider.fill_order("bid", Decimal("0.5"))
    for seen in (False, True):
        assert isinstance(bench.ask(QueryOrder, "ETH", "bid"), Refused) != seen
        assert len(bench.ask(QueryOpenOrders, "ETH").orders) == seen
        assert len(bench.ask(QueryFills, "ETH", 0).fills) == seen
        assert bench.ask(QueryAccount).positions["ETH"].size == seen / 2
        bench.run(3)


def test_a_dead_process_s_order_still_lands_and_its_answer_reaches_nobody():
    bench = Bench(FaultyLink, latency_ns=10**8)
    send_bid(bench)
    bench.venue.attach()
    bench.run(10)
    assert (bench.heard(Outcome), bench.resting()) == ([], ["bid"])


def stormy_run(seed):
    faults = Faults(0.1, 0.1, 0.1, 0.1, 0.1, disconnects_per_hour=120, longest_disconnect_s=3)
    bench = Bench(partial(FaultyLink, faults=faults, random=Random(seed)), latency_ns=10**7)
    for number in range(200):
        send_bid(bench, str(number))
        bench.run(1)
        for name in bench.resting():
            bench.outsider.fill_order(name)
    return bench


def test_random_faults_replay_from_their_seed_and_never_answer_twice_or_refuse_falsely():
    bench = stormy_run(1)
    assert bench.events == stormy_run(1).events != stormy_run(2).events
    kinds = {"Drop", "Delay", "Duplicate", "LoseReply", "Refuse", "Disconnect"}
    assert set(bench.venue.injected) == kinds
    answered = [outcome.request_id for outcome in bench.heard(Outcome)]
    assert len(answered) == len(set(answered))
    assert not any(bench.filled(str(each.request_id - 1)) for each in bench.heard(Refused))
    times = [event.time for event in bench.events]
    assert times == sorted(times)


def test_a_healed_link_is_up_and_faultless():
    bench = stormy_run(1)
    bench.venue.disconnect(1000, requests_too=True)
    bench.venue.heal()
    assert all(isinstance(bench.place(f"calm{n}", BUY, 1998, 0.01), Accepted) for n in range(20))
    assert bench.heard(LinkChanged)[-1].up

"""Commands on one host share each venue's budget, and what never connects spends none of it."""

import asyncio
import os
import time

import pytest

from adapters.live import spending
from adapters.live.host import Host
from bot.domain import commands
from bot.domain.events import Reason, Refused
from bot.domain.limits import RateLimit
from bot.domain.sides import BUY
from bot.domain.units import MINUTE, SECOND
from tests.adapters.live.wire import ADAPTERS, THREE_PAIRS, TRADING, emulated, running, trading
from tests.emulation import live_context, until


def another_command(venue):
    return Host(ADAPTERS[venue.name].client.start_limit, venue.rest_url)


@pytest.mark.parametrize("name", ["aster", "binanceusdm", "hyperliquid"])
async def test_what_a_running_account_spends_is_known_to_other_commands(name):
    async with emulated(name) as venue:
        async with trading(venue) as probe:
            started = another_command(venue).share()
            assert started == venue.server.limit.weight.used(venue.exchange.clock())
            await probe.place(probe.quote(BUY))
            await until(lambda: another_command(venue).share() > started)
            before = another_command(venue).share()
            await probe.account()
        assert another_command(venue).share() > before


@pytest.mark.parametrize("name", TRADING)
async def test_a_start_waits_for_the_room_that_others_took_and_an_emergency_does_not(
    name, monkeypatch
):
    async def start():
        async with trading(venue):
            pass

    now = spending.time_ns()
    monkeypatch.setattr(spending, "time_ns", lambda: now)
    async with emulated(name) as venue:
        other = another_command(venue)
        other.spend(2 * ADAPTERS[name].client.start_limit.capacity)
        other.share()
        starting = asyncio.create_task(start())
        await asyncio.sleep(0.2)
        assert not venue.log
        account = ADAPTERS[name].venue(
            live_context(ADAPTERS[name], venue, [].append, emergency=True)
        )
        async with running(account):
            assert not starting.done()
        monkeypatch.setattr(spending, "time_ns", lambda: time.time_ns() + 3 * MINUTE)
        await starting


@pytest.mark.parametrize(("by_others", "charged"), [(150, 20), (500, 320), (1000, 700)])
async def test_the_engine_is_charged_for_other_commands_but_keeps_room_to_hedge(by_others, charged):
    limit = RateLimit("weight", 600, 60, {})
    other, own = Host(limit, "http://venue"), Host(limit, "http://venue")
    other.spend(by_others)
    other.share()
    await own.pace_start(20)
    assert own.after_start(RateLimit("weight", 1000, 60, {})).spent_at_start == charged
    assert Host(limit, "http://elsewhere").share() == 0


async def test_the_engine_is_told_the_ages_of_the_newest_requests(monkeypatch):
    limit, began = RateLimit("weight", 600, 60, {}), spending.time_ns()
    dead, own = Host(limit, "http://venue"), Host(limit, "http://venue")
    for second, weight in [(0, 150), (10, 300), (35, 250)]:
        monkeypatch.setattr(spending, "time_ns", lambda at=began + second * SECOND: at)
        dead.spend(weight)
        dead.share()
    monkeypatch.setattr(spending, "time_ns", lambda: began + 50 * SECOND)
    await own.pace_start(20)
    told = own.after_start(RateLimit("weight", 1000, 60, {}))
    assert (told.spent_at_start, told.spent_ago) == (520, ((40, 250), (15, 250), (0, 20)))


def test_old_entries_are_deleted_and_strange_files_are_passed_over(monkeypatch):
    budget, now = spending.Spending("http://venue", 60), spending.time_ns()
    assert budget.enter(7) == {0: 7}
    (folder,) = spending.gettempdir().iterdir()
    (folder / "notes.txt").touch()
    monkeypatch.setattr(spending, "time_ns", lambda: now + 3 * MINUTE)
    assert budget.enter(0) == {}
    assert [each.name for each in folder.iterdir()] == ["notes.txt"]


async def test_a_folder_that_cannot_be_used_stops_no_command():
    (spending.gettempdir() / f"perpmaker-requests-{os.getuid()}").touch()
    async with emulated("hyperliquid") as venue, trading(venue) as probe:
        await probe.place(probe.quote(BUY))


async def test_reads_that_never_connect_spend_nothing():
    async with emulated("hyperliquid") as venue, trading(venue, symbols=THREE_PAIRS) as probe:
        await venue.server.close()
        probe.harness.venue.client.pool.close()
        before = probe.harness.venue.client.host.share()
        # A pair that asks alone would use up the paced weight of a minute in eight rounds.
        for _ in range(10):
            await probe.ask(probe.command(commands.QueryFills, "ETH", 0), Refused)
        assert probe.harness.venue.client.host.share() == before


@pytest.mark.parametrize("name", TRADING)
async def test_a_request_that_never_connected_says_so(name):
    async with emulated(name) as venue, trading(venue) as probe:
        order, account = await probe.place(probe.quote(BUY)), probe.harness.venue
        await venue.server.close()
        await until(lambda: not account.stream.is_up)
        account.client.pool.close()
        cancel = probe.command(commands.Cancel, "ETH", order.client_id)
        for command in (cancel, probe.quote(BUY), probe.command(commands.QueryAccount)):
            refusal = await probe.ask(command, Refused)
            assert (refusal.reason, refusal.unsent) == (Reason.UNAVAILABLE, True)

"""What `panic`, the watchdog and the market lock make of a daemon, which is played here."""

import asyncio
import threading
from contextlib import asynccontextmanager

import pytest

from bot.cli.commands import panic
from bot.cli.settings.load import load_plan
from bot.domain.errors import BadInputError, RunError
from bot.domain.sides import BUY, DEX
from bot.runtime.control import client
from bot.runtime.control.server import control_socket, serve_control
from bot.runtime.emergency import cancelling, watchdog
from bot.runtime.emergency import panic as panic_steps
from bot.runtime.event_loop import cancel_all
from bot.runtime.identity import hold_markets, quoted_markets
from tests.adapters.live.wire import emulated, trading
from tests.cli.test_watchlist import store
from tests.emulation import PATIENCE_S, until

PAIR = 'pairs.{0} = {{lot_usd = 100, max_lots = 5, dex_symbol = "{0}/USDT:USDT"}}\n'


@pytest.fixture(autouse=True)
def _quick_rounds(monkeypatch):
    monkeypatch.setattr(cancelling, "_SECOND_LOOK_S", 0)


@pytest.fixture
async def venue(monkeypatch):
    """With one order of ours, on ETH."""
    async with emulated("aster") as venue:
        for name, value in venue.keys.items():
            monkeypatch.setenv(name, value)
        async with trading(venue) as probe:
            await probe.place(probe.quote(BUY))
        yield venue


@pytest.fixture
def plan_for(venue, tmp_path):
    def make(*coins, rest_url=venue.rest_url, testnet=False):
        text = 'trading = "live"\ncapital_usd = 10_000\n' + "".join(map(PAIR.format, coins))
        text += f'[dex]\nadapter = "aster"\nrest_url = "{rest_url}"\n'
        (tmp_path / "bot.toml").write_text(f"{text}testnet = {str(testnet).lower()}\n")
        return load_plan(tmp_path / "bot.toml", warn=lambda _: None, state_dir=tmp_path)

    return make


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        await cancel_all([task])


class Daemon:
    def __init__(self, plan):
        self.plan = plan
        self.asked = []

    async def respond(self, question):
        self.asked.append(question)
        return {"driving": True, "markets": quoted_markets(self.plan)}

    async def is_pinged(self, times):
        count = len(self.asked) + times
        await until(lambda: len(self.asked) >= count)


@asynccontextmanager
async def serving(folder, respond):
    with control_socket(folder) as listener:
        async with running(serve_control(listener, respond)):
            yield


async def unreadable(_question):
    return {"alive": True}


async def unknown(_question):
    raise BadInputError("the daemon does not know this request.")


another_version = pytest.mark.parametrize("respond", [unreadable, unknown])


async def assert_the_watchdog_cancels(venue, dog):
    async with running(dog.run()) as task:
        await until(lambda: task.done() or not venue.orders())
        assert not venue.orders(), task.exception()


async def test_the_watchdog_takes_another_users_socket_for_silence(venue, plan_for, monkeypatch):
    def closed_to_us(_folder):
        raise PermissionError

    # A file's mode would not keep root out.
    monkeypatch.setattr(client, "socket_address", closed_to_us)
    await assert_the_watchdog_cancels(venue, watchdog.Watchdog(plan_for("ETH"), pytest.fail, 0))


@another_version
async def test_the_watchdog_takes_an_answer_that_it_cannot_use_for_silence(
    venue, plan_for, tmp_path, respond
):
    async with serving(tmp_path, respond):
        await assert_the_watchdog_cancels(venue, watchdog.Watchdog(plan_for("ETH"), pytest.fail, 0))


@another_version
async def test_panic_goes_on_past_such_an_answer(plan_for, tmp_path, respond, capsys):
    async with serving(tmp_path, respond):
        assert await asyncio.to_thread(panic._pause_daemon, plan_for("ETH")) == []
    assert "cannot be paused" in capsys.readouterr().err


async def test_the_watchdog_sits_out_a_long_wait_and_cancels_on_the_link_that_it_has(
    venue, plan_for, tmp_path, monkeypatch
):
    monkeypatch.setattr(watchdog, "_CANCEL_WITHIN_S", 0.3)
    monkeypatch.setattr(watchdog, "_RECONNECT_S", 3600)
    daemon = Daemon(plan_for("ETH"))
    async with running(watchdog.Watchdog(daemon.plan, pytest.fail, 3600).run()):
        async with serving(tmp_path, daemon.respond):
            await daemon.is_pinged(1)
            venue.throttle(1)
        await until(lambda: not venue.orders(), 15)
    assert (venue.books()["rate_limit_refusals"], venue.server.limit.bans) == (1, 0)


async def test_the_watchdog_cancels_while_it_is_still_reading_a_new_plan(venue, plan_for, tmp_path):
    asked, may_answer = threading.Event(), threading.Event()
    daemon = Daemon(plan_for("ETH", "SOL"))

    def slow_reread():
        asked.set()
        may_answer.wait()
        return daemon.plan

    async with running(watchdog.Watchdog(plan_for("ETH"), slow_reread, 3600).run()):
        try:
            async with serving(tmp_path, daemon.respond):
                await until(asked.is_set)
            await until(lambda: not venue.orders())
        finally:
            may_answer.set()


async def test_panic_pauses_all_of_a_daemons_pairs_in_one_request(plan_for, tmp_path):
    daemon = Daemon(plan_for("ETH", "SOL"))
    async with serving(tmp_path, daemon.respond):
        assert await asyncio.to_thread(panic._pause_daemon, daemon.plan) == ["ETH", "SOL"]
    assert [(each.verb, each.pair) for each in daemon.asked] == [("ping", None), ("pause", None)]


async def test_panic_tells_of_a_live_daemon_that_it_leaves_running(plan_for, tmp_path, capsys):
    daemon = Daemon(plan_for("ETH", rest_url="http://localhost:1"))
    async with serving(tmp_path, daemon.respond):
        assert await asyncio.to_thread(panic._pause_daemon, plan_for("ETH")) == []
    assert "left running" in capsys.readouterr().err


@pytest.mark.parametrize("coins", [("SOL",), ("SOL", "BTC")])
async def test_the_watchdog_clears_a_pair_that_a_restarted_daemon_has_dropped(
    venue, plan_for, tmp_path, monkeypatch, coins
):
    monkeypatch.setattr(watchdog, "_ASK_EVERY_S", 0.01)
    daemon = Daemon(plan_for("ETH", "SOL"))
    dog = watchdog.Watchdog(daemon.plan, lambda: daemon.plan, 10 * PATIENCE_S)
    async with serving(tmp_path, daemon.respond), running(dog.run()):
        await daemon.is_pinged(times=2)
        assert venue.orders()
        daemon.plan = plan_for(*coins)
        await until(lambda: not venue.orders())


@pytest.mark.parametrize("coins", [("SOL",), ("SOL", "BTC")])
async def test_a_dropped_pair_that_cannot_be_cleared_does_not_take_the_watchdog_off_its_watch(
    venue, plan_for, tmp_path, monkeypatch, coins
):
    monkeypatch.setattr(watchdog, "_ASK_EVERY_S", 0.01)
    monkeypatch.setattr(watchdog, "_CANCEL_WITHIN_S", 10 * PATIENCE_S)
    daemon = Daemon(plan_for("ETH", "SOL"))
    dog = watchdog.Watchdog(daemon.plan, lambda: daemon.plan, 10 * PATIENCE_S)
    async with serving(tmp_path, daemon.respond), running(dog.run()):
        await daemon.is_pinged(times=2)
        venue.faults.fail_cancels = 1000
        daemon.plan = plan_for(*coins)
        await until(lambda: venue.calls("cancel"))
        await daemon.is_pinged(times=3)
        assert venue.orders()
        venue.faults.fail_cancels = 0
        await until(lambda: not venue.orders())


async def test_the_watchdog_tries_a_dropped_pair_again_after_its_plan_has_moved_on(
    venue, plan_for, tmp_path, monkeypatch
):
    for name in ("_ASK_EVERY_S", "_FIRST_RECHECK_S"):
        monkeypatch.setattr(watchdog, name, 0.01)
    monkeypatch.setattr(watchdog, "_CANCEL_WITHIN_S", 0.5)
    daemon = Daemon(plan_for("ETH", "SOL"))
    dog = watchdog.Watchdog(daemon.plan, lambda: daemon.plan, 10 * PATIENCE_S)
    async with serving(tmp_path, daemon.respond), running(dog.run()):
        await daemon.is_pinged(times=2)
        venue.faults.fail_cancels = 5
        daemon.plan = plan_for("SOL", "BTC")
        await until(lambda: not venue.orders())


async def test_the_watchdog_leaves_a_dropped_pair_to_the_daemon_that_has_taken_it_over(
    venue, plan_for, tmp_path, monkeypatch
):
    monkeypatch.setattr(watchdog, "_ASK_EVERY_S", 0.01)
    daemon = Daemon(plan_for("ETH", "SOL"))
    dog = watchdog._Guard(DEX, daemon.plan, pytest.fail, pytest.fail, 10 * PATIENCE_S)
    async with serving(tmp_path, daemon.respond), running(dog.run()):
        await daemon.is_pinged(times=2)
        with hold_markets(plan_for("ETH")):
            daemon.plan = plan_for("SOL")
            await daemon.is_pinged(times=3)
            await asyncio.gather(*dog._clearing)
        assert venue.orders()


async def test_a_market_is_held_at_every_address_of_its_network(plan_for):
    """Holding a market connects to nothing."""
    with hold_markets(plan_for("ETH", rest_url="https://one.invalid")):
        elsewhere = plan_for("ETH", rest_url="https://two.invalid")
        with pytest.raises(RunError, match="another perpmaker"), hold_markets(elsewhere):
            pass
        with hold_markets(plan_for("ETH", rest_url="https://one.invalid", testnet=True)):
            pass


@pytest.mark.slow
async def test_trouble_in_a_watched_market_does_not_keep_panic_from_closing(
    venue, monkeypatch, tmp_path
):
    monkeypatch.setattr(panic_steps, "_CANCEL_WITHIN_S", 3)
    [sol] = [each for each in venue.exchange.markets.values() if each.listing.coin == "SOL"]
    venue.market = sol
    venue.book(149.99, 150.01)
    venue.trade("buy", 1)
    venue.faults.fail_cancels = 1000
    text = 'trading = "live"\ncapital_usd = 10_000\nuniverse.max_quoted = 1\n'
    text += PAIR.format("ETH") + PAIR.format("SOL")
    (tmp_path / "bot.toml").write_text(
        f'{text}[dex]\nadapter = "aster"\nrest_url = "{venue.rest_url}"'
    )
    plan = load_plan(tmp_path / "bot.toml", warn=lambda _: None, state_dir=tmp_path)
    store(plan, ["SOL"])
    with pytest.raises(RunError, match="ETH"):
        await asyncio.to_thread(panic._panic, plan, 20, {}, any_price=False)
    assert not sol.position

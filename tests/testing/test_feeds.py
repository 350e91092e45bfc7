import asyncio
import time

import pytest
from msgspec.structs import replace

from bot.domain.events import Book, InstrumentChanged
from bot.domain.sides import CEX, DEX
from bot.ports import LiveContext
from bot.runtime import plugins
from bot.testing import ConformanceError, check_feed
from tests.adapters.emulator.clients import TRADED, emulated
from tests.adapters.paper.bench import RULES
from tests.emulation import PATIENCE_S, live_context


@pytest.mark.slow
@pytest.mark.parametrize("name", [*TRADED, "lighter"])
async def test_each_built_in_feed_conforms_and_gives_prices_per_coin(name):
    adapter = plugins.live_adapter(name)
    async with emulated(name, coin="PEPE") as venue:
        events = await check_feed(adapter, live_context(adapter, venue, None), PATIENCE_S)
        assert not [call for call in venue.log if call.signed]
    book = next(event for event in events if isinstance(event, Book))
    assert book.bid == pytest.approx(12e-6, rel=1e-3)


class Scripted:
    """An adapter that is its own feed, and says what `flaw` makes of a right script."""

    def __init__(self, flaw):
        self.flaw = flaw

    def feed(self, context):
        self.context = context
        return self

    async def start(self):
        now = time.time_ns()
        rules, book = (
            InstrumentChanged(now, DEX, "ETH", now, RULES),
            Book(now, DEX, "ETH", now, 1, 2),
        )
        for event in self.flaw(self.context, rules, book):
            self.context.emit(event)

    async def run(self):
        await asyncio.Event().wait()

    async def close(self):
        pass


@pytest.mark.parametrize(
    ("said", "flaw"),
    [
        ("no books", lambda _, rules, book: [rules]),
        ("before the market's rules", lambda _, rules, book: [book, rules, book]),
        ("nanoseconds", lambda _, rules, book: [rules, book, replace(book, venue_time=10**12)]),
        ("wrong leg", lambda _, rules, book: [rules, book, replace(book, leg=CEX)]),
        ("calm market", lambda _, rules, book: [rules, book, replace(book, bid=3)]),
        (
            "best price",
            lambda _, rules, book: [rules, book, replace(book, bids=((0.5, 1), (1, 1)))],
        ),
        ("no key", lambda context, rules, book: context.secret("KEY") or [rules, book, book]),
    ],
)
async def test_a_flawed_feed_fails(said, flaw):
    context = LiveContext(DEX, None, {"ETH": "ETH/USDT:USDT"}, None, time.time_ns)
    with pytest.raises(ConformanceError, match=said):
        await check_feed(Scripted(flaw), context, patience_s=0.03)

"""The contract of a live feed, as one check."""

import asyncio
import math
from contextlib import suppress
from dataclasses import replace
from typing import Final

from bot.domain.events import Book, Event, InstrumentChanged, MarketEvent
from bot.domain.units import HOUR
from bot.ports import LiveAdapter, LiveContext
from bot.testing.harness import ConformanceError, expect

_POLL_S: Final = 0.01
_BOOKS_WANTED: Final = 2


async def check_feed(
    adapter: LiveAdapter, context: LiveContext, patience_s: float = 30
) -> list[Event]:
    """Run the feed until each pair has had two books, and return all that it emitted.

    Raises `ConformanceError` if it breaks the contract. `emit` and `secret` are replaced.
    """
    events: list[Event] = []
    keys_read: list[str] = []
    context = replace(context, emit=events.append, secret=keys_read.append)
    # Closing is safe at any point, before the start included.
    await adapter.feed(context).close()
    feed = adapter.feed(context)
    try:
        await feed.start()
        running = asyncio.create_task(feed.run())
        try:
            await _await_books(events, context, running, patience_s)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
    finally:
        await feed.close()
    expect(not keys_read, f"a feed needs no key, and this one asked for {keys_read}")
    _audit(events, context)
    return events


async def _await_books(
    events: list[Event], context: LiveContext, running: asyncio.Task[None], patience_s: float
) -> None:
    for _ in range(math.ceil(patience_s / _POLL_S)):
        await asyncio.sleep(_POLL_S)
        expect(not running.done(), "run ended by itself, and should go on until it is cancelled")
        books = [event.pair for event in events if isinstance(event, Book)]
        if all(books.count(pair) >= _BOOKS_WANTED for pair in context.symbols):
            return
    raise ConformanceError(f"some pair has had no books; the last events were {events[-5:]}")


def _audit(events: list[Event], context: LiveContext) -> None:
    announced: set[str] = set()
    now = context.clock()
    for event in events:
        expect(getattr(event, "leg", None) is context.leg, f"{event} has the wrong leg")
        times = [event.time]
        if isinstance(event, MarketEvent):
            expect(event.pair in context.symbols, f"{event} does not name a configured pair")
            times.append(event.venue_time)
        for time in times:
            expect(type(time) is int and abs(time - now) < HOUR, f"{event} is not in nanoseconds")
        if isinstance(event, InstrumentChanged):
            announced.add(event.pair)
        elif isinstance(event, Book):
            expect(event.pair in announced, f"{event} came before the market's rules")
            _audit_book(event)


def _audit_book(book: Book) -> None:
    expect(0 < book.bid < book.ask < math.inf, f"{book} is no calm market's book")
    for levels, best, highest_first in ((book.bids, book.bid, True), (book.asks, book.ask, False)):
        prices = [price for price, _ in levels]
        in_order = prices == sorted(prices, reverse=highest_first) and prices[:1] in ([], [best])
        expect(in_order, f"the depth of {book} should start at its best price, and go outwards")

"""Adapters on emulated venues, for the tests of this folder."""

import asyncio
from contextlib import asynccontextmanager, suppress

from adapters.emulator import Emulator
from adapters.live import aster, binance, bybit, hyperliquid, lighter
from bot.testing.harness import Probe
from tests.emulation import conformance_harness, live_context, until

ADAPTERS = {
    "aster": aster.ADAPTER,
    "binanceusdm": binance.ADAPTER,
    "hyperliquid": hyperliquid.ADAPTER,
    "bybit": bybit.ADAPTER,
    "lighter": lighter.ADAPTER,
}
TRADING = ("aster", "binanceusdm", "hyperliquid", "bybit")
CEXES = ("binanceusdm", "bybit")


@asynccontextmanager
async def emulated(name, **options):
    names = ("aster", name) if name in CEXES else (name, "binanceusdm")
    async with Emulator(*names, **options) as emulator:
        yield emulator.cex if name in CEXES else emulator.dex


class Heard(list):
    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]

    async def next(self, kind, where=lambda event: True):
        """The first such event. It is dropped, with all that came before it."""
        found = await until(lambda: next(filter(where, self.of(kind)), None))
        del self[: self.index(found) + 1]
        return found


@asynccontextmanager
async def running(part):
    task = None
    try:
        await part.start()
        task = asyncio.create_task(part.run())
        yield part
    finally:
        if task:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        await part.close()


@asynccontextmanager
async def listening(venue, **fields):
    """What a feed with no keys emits."""
    heard, adapter = Heard(), ADAPTERS[venue.name]
    async with running(adapter.feed(live_context(adapter, venue, heard.append, False, **fields))):
        yield heard


@asynccontextmanager
async def trading(venue, **fields):
    async with conformance_harness(ADAPTERS[venue.name], venue, **fields) as harness:
        yield Probe(harness)

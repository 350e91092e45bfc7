"""Any other venue, through ccxt's streams. The emulator's Bybit stands in for one."""

from dataclasses import replace

import pytest

from adapters.live.any_ccxt import ADAPTER, CcxtSettings
from bot.domain.errors import BadInputError
from bot.domain.events import Book, FundingRate, LinkChanged, Trade
from bot.domain.sides import CEX, SELL
from bot.ports import LiveContext
from tests.adapters.live.wire import Heard, emulated, move, running
from tests.emulation import until

pytestmark = pytest.mark.slow


def context(venue, emit):
    settings = CcxtSettings(exchange="bybit", rest_url=venue.rest_url)
    return LiveContext(CEX, settings, {"ETH": venue.symbol}, emit, venue.exchange.clock)


async def test_books_trades_and_funding_flow_again_after_a_reconnect():
    heard = Heard()
    async with emulated("bybit") as venue, running(ADAPTER.feed(context(venue, heard.append))):
        await until(lambda: heard.of(Book) and heard.of(FundingRate))
        assert heard.of(FundingRate)[0].interval_s == 8 * 3600
        venue.drop_sockets()
        await heard.next(LinkChanged, lambda link: link.up)
        await heard.next(Book, move(venue, 2010))
        await until(lambda: any("publicTrade.ETHUSDT" in c.topics for c in venue.server.clients))
        venue.take("sell", 2009.5, 0.25)
        trade = await heard.next(Trade)
        assert (trade.side, trade.price, trade.size) == (SELL, 2009.5, 0.25)
        assert not any(call.signed for call in venue.log)


async def test_it_lists_and_checks_markets_but_will_not_trade():
    async with emulated("bybit") as venue:
        given = context(venue, [].append)
        listings = {each.coin: each for each in await ADAPTER.listings(given)}
        data, account = await ADAPTER.check(given, 1000)
    assert 1990 < listings["ETH"].bid < listings["ETH"].ask < 2010
    assert (data.verdict, account.verdict) == ("ok", "failed")
    with pytest.raises(BadInputError, match="bybit, through ccxt, is a feed only"):
        ADAPTER.venue(given)
    (away,) = await ADAPTER.check(given, None)
    assert "bybit cannot be reached" in away.detail
    (unknown,) = await ADAPTER.check(replace(given, settings=CcxtSettings(exchange="okxx")), None)
    assert "Did you mean okx?" in unknown.cure

"""Which orders trade, and how much. Each function yields matches for the caller to book."""

from collections.abc import Hashable, Iterator
from decimal import Decimal
from typing import Final

from adapters.paper.liquidity import SAME_PRICE, size_at
from adapters.paper.market import Market
from adapters.paper.order import Order
from bot.domain.events import Book, Sweep, Trade
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import MILLISECOND, NEVER, SECOND, ZERO, to_decimal

# The order, the price and the size.
Match = tuple[Order, Decimal, Decimal]

# What a hedge took from a level is back after this long, if the feed still shows it.
_REPLENISHED_NS: Final = SECOND
_PRINTS_REMEMBERED: Final = 4096
_FIRST_LATENESS_NS: Final = 250 * MILLISECOND
_LONGEST_WAIT_NS: Final = 5 * SECOND
_LATENESS_KEPT_PER_PRINT: Final = 0.995


def _reached(market: Market, taker: Side, price: float) -> list[Order]:
    """Our orders that a taker going as far as `price` meets, in the order that it meets them."""
    orders = market.asks if taker is BUY else market.bids
    reached = [order for order in orders if taker * (order.level - price) <= price * SAME_PRICE]
    reached.sort(key=lambda order: taker * order.level)
    return reached


def _size(market: Market, order: Order, available: float) -> Decimal:
    wanted = market.fillable(order)
    if available >= order.unfilled:
        return wanted
    if not available > 0 or market.instrument is None:
        return ZERO
    return min(wanted, market.instrument.round_size(available))


def walk_book(market: Market, order: Order, book: Book, now: int) -> Iterator[Match]:
    """An immediate order takes level after level, up to its limit."""
    for price, available in market.liquidity.within(book, order.side, order.level):
        if size := _size(market, order, available):
            market.liquidity.take(order.side, price, float(size), now + _REPLENISHED_NS)
            yield order, to_decimal(price), size


def match_sweep(market: Market, sweep: Sweep) -> Iterator[Match]:
    """A simulated taker takes each quote that it reaches whole."""
    for order in _reached(market, sweep.side, sweep.price):
        if order.rests and (size := market.fillable(order)):
            yield order, order.price, size


def match_crossing(market: Market, book: Book) -> Iterator[Match]:
    """Whoever now rests at or through a quote would have traded with it instead."""
    for order in _reached(market, SELL, book.ask) + _reached(market, BUY, book.bid):
        for price, available in market.liquidity.within(book, order.side, order.level):
            if order.was_live_at(book.venue_time) and (size := _size(market, order, available)):
                order.queue_ahead, order.queue_as_of = 0.0, book.venue_time
                market.liquidity.take(order.side, price, float(size), NEVER)
                yield order, order.price, size


class Tape:
    """Matches real prints, each once, with the orders that rested when they happened."""

    def __init__(self) -> None:
        self._lateness = float(_FIRST_LATENESS_NS)
        # When each recent print that reached a quote was heard.
        self._heard: dict[Hashable, int] = {}

    @property
    def wait_ns(self) -> int:
        """How long after an order ends a print that fills it may still be heard."""
        wait = int(2 * self._lateness)
        return 0 if wait < MILLISECOND else min(wait, _LONGEST_WAIT_NS)

    def note_lateness(self, lateness: int) -> None:
        faded = self._lateness * _LATENESS_KEPT_PER_PRINT
        self._lateness = faded if faded > lateness else min(lateness, _LONGEST_WAIT_NS)

    def match(self, market: Market, trade: Trade) -> Iterator[Match]:
        if self._is_repeat(trade):
            return
        left = trade.size
        for order in _reached(market, trade.side, trade.price):
            if not order.was_live_at(trade.venue_time):
                continue
            if abs(order.level - trade.price) > trade.price * SAME_PRICE:
                order.queue_ahead, order.queue_as_of = 0.0, trade.venue_time
            else:
                _advance_queue(market, order, trade.venue_time)
            available = left - order.queue_ahead
            order.queue_ahead = max(0.0, -available)
            if size := _size(market, order, available):
                left -= float(size)
                yield order, order.price, size

    def _is_repeat(self, trade: Trade) -> bool:
        key = (trade.pair, trade.trade_id or trade.venue_time, trade.side, trade.price, trade.size)
        heard = self._heard.get(key)
        if heard is not None:
            # With no id, equal prints in one message are separate trades.
            return bool(trade.trade_id) or heard != trade.time
        self._heard[key] = trade.time
        if len(self._heard) > _PRINTS_REMEMBERED:
            del self._heard[next(iter(self._heard))]
        return False


def _advance_queue(market: Market, order: Order, venue_time: int) -> None:
    """Bring the queue up to just before a print. A later book shows that print already."""
    for book in market.recent_books:
        if order.queue_as_of < book.venue_time < venue_time:
            shown = size_at(book, order.side, order.level)
            # A book from before the order, heard after it, tells what it really joined.
            joined = book.venue_time <= order.placed_at
            order.queue_ahead = shown if joined else min(order.queue_ahead, shown)
    order.queue_as_of = max(order.queue_as_of, venue_time - 1)

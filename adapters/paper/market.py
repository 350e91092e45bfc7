"""One market of the paper venue: its rules, its public book, and what the account has in it."""

import math
from collections import deque
from decimal import Decimal
from typing import Final

from adapters.paper.liquidity import Liquidity
from adapters.paper.order import Order
from bot.domain.events import Book
from bot.domain.instrument import Instrument
from bot.domain.sides import BUY, Side
from bot.domain.units import NEVER, ZERO

_BOOKS_KEPT: Final = 64


class Market:
    def __init__(self, pair: str, position: Decimal) -> None:
        self.pair = pair
        self.instrument: Instrument | None = None
        # None until the first book, and during a gap.
        self.book: Book | None = None
        self.recent_books: deque[Book] = deque(maxlen=_BOOKS_KEPT)
        self.liquidity = Liquidity()
        # The mid of the last two-sided book; 0.0 before it.
        self.mark = 0.0
        self.position = position
        # The same as a float, for margin.
        self.held = float(position)
        # Oldest first. These also hold cancelled orders that a late print could still fill.
        self.bids: list[Order] = []
        self.asks: list[Order] = []
        # The best prices in those lists, so that most events are dismissed by one comparison.
        self.top_bid = 0.0
        self.top_ask = math.inf
        # The size of the orders that do rest.
        self.buying = 0.0
        self.selling = 0.0
        # While the mark stays between these, the account cannot be liquidated.
        self.safe_low = math.inf if position else 0.0
        self.safe_high = math.inf
        self.dead_man_at = NEVER

    def resting(self) -> list[Order]:
        return [order for order in self.bids + self.asks if order.rests]

    def add(self, order: Order) -> None:
        if order.side is BUY:
            self.bids.append(order)
            self.buying += order.unfilled
            if order.level > self.top_bid:
                self.top_bid = order.level
        else:
            self.asks.append(order)
            self.selling += order.unfilled
            if order.level < self.top_ask:
                self.top_ask = order.level

    def remove(self, order: Order) -> None:
        (self.bids if order.side is BUY else self.asks).remove(order)
        self.recount(order.side)

    def recount(self, side: Side) -> None:
        size = 0.0
        if side is BUY:
            top = 0.0
            for order in self.bids:
                if order.level > top:
                    top = order.level
                if order.ended_at == NEVER:
                    size += order.unfilled
            self.top_bid, self.buying = top, size
        else:
            top = math.inf
            for order in self.asks:
                if order.level < top:
                    top = order.level
                if order.ended_at == NEVER:
                    size += order.unfilled
            self.top_ask, self.selling = top, size

    def would_cross(self, order: Order, book: Book) -> bool:
        """Whether it would trade at once, with the public book or with an order of our own."""
        level = order.level
        if order.side is BUY:
            return level >= book.ask or (
                level >= self.top_ask and any(o.rests and level >= o.level for o in self.asks)
            )
        return level <= book.bid or (
            level <= self.top_bid and any(o.rests and level <= o.level for o in self.bids)
        )

    def fillable(self, order: Order) -> Decimal:
        if order.reduce_only:
            return min(order.remaining, max(-order.side * self.position, ZERO))
        return order.remaining

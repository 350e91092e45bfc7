"""What a public book offers, less what we have already taken from it."""

import math
from collections.abc import Sequence
from typing import Final

from bot.domain.events import Book, Level
from bot.domain.sides import BUY, Side

# Prices that differ by less than this share are one price: a feed may have rescaled them.
SAME_PRICE: Final = 1e-11


def levels(book: Book, side: Side) -> Sequence[Level]:
    """The bids or the asks, best first. A size that the feed does not give is infinite."""
    depth, price, size = (
        (book.bids, book.bid, book.bid_size)
        if side is BUY
        else (book.asks, book.ask, book.ask_size)
    )
    if depth or not 0 < price < math.inf:
        return depth
    return ((price, math.inf if size is None else size),)


def size_at(book: Book, side: Side, price: float) -> float:
    """The size resting at a price; infinite where the book does not show that far."""
    for level, size in levels(book, side):
        better_by = side * (level - price)
        if better_by <= price * SAME_PRICE:
            return size if better_by >= -price * SAME_PRICE else 0.0
    return math.inf


class Liquidity:
    """The feed cannot show our paper trades, so this remembers them."""

    def __init__(self) -> None:
        # By the side and price of a level: the size taken, and when others will have replaced it.
        self.taken: dict[tuple[Side, float], tuple[float, int]] = {}

    def within(self, book: Book, taker: Side, limit: float) -> list[Level]:
        """What a taker can have up to its limit, best first."""
        maker = taker.opposite
        found = []
        for price, size in levels(book, maker):
            if taker * (price - limit) > limit * SAME_PRICE:
                break
            found.append((price, size - self.taken.get((maker, price), (0.0, 0))[0]))
        return found

    def take(self, taker: Side, price: float, size: float, until: int) -> None:
        key = (taker.opposite, price)
        self.taken[key] = (self.taken.get(key, (0.0, 0))[0] + size, until)

    def refresh(self, book: Book) -> None:
        self.taken = {
            (side, price): (size, until)
            for (side, price), (size, until) in self.taken.items()
            if book.time < until and any(level == price for level, _ in levels(book, side))
        }

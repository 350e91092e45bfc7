"""An order book rebuilt from a snapshot and the changes after it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, Final

from bot.domain.events import Book, Level
from bot.domain.sides import BUY, SELL, Leg, Side

LEVELS: Final = 20


class Ladder:
    """One side's levels, best first."""

    def __init__(self, side: Side) -> None:
        self._sign = -float(side)
        self._ranks: list[float] = []
        self._levels: list[Level] = []

    def set(self, price: float, size: float) -> None:
        """Size 0 takes the level away."""
        rank = self._sign * price
        index = bisect_left(self._ranks, rank)
        if index < len(self._ranks) and self._ranks[index] == rank:
            if size:
                self._levels[index] = (price, size)
            else:
                del self._ranks[index], self._levels[index]
        elif size:
            self._ranks.insert(index, rank)
            self._levels.insert(index, (price, size))

    def update(self, levels: Iterable[Sequence[Any]]) -> None:
        for level in levels:
            self.set(amount(level[0]), amount(level[1]))

    def top(self) -> tuple[Level, ...]:
        return tuple(self._levels[:LEVELS])

    def behind(self, price: float, size: float) -> tuple[Level, ...]:
        """The levels behind a best price that is newer than they are, with it in front."""
        index = bisect_right(self._ranks, self._sign * price)
        return ((price, size), *self._levels[index : index + LEVELS - 1])


class Depth:
    def __init__(self) -> None:
        self.bids = Ladder(BUY)
        self.asks = Ladder(SELL)

    def update(self, bids: Iterable[Sequence[Any]], asks: Iterable[Sequence[Any]]) -> None:
        self.bids.update(bids)
        self.asks.update(asks)

    def book(self, time: int, leg: Leg, pair: str, venue_time: int) -> Book:
        return book_from_levels(time, leg, pair, venue_time, self.bids.top(), self.asks.top())


def book_from_levels(
    time: int,
    leg: Leg,
    pair: str,
    venue_time: int,
    bids: tuple[Level, ...],
    asks: tuple[Level, ...],
) -> Book:
    bid, bid_size = bids[0] if bids else (0.0, None)
    ask, ask_size = asks[0] if asks else (math.inf, None)
    return Book(time, leg, pair, venue_time, bid, ask, bid_size, ask_size, bids, asks)


def amount(value: Any) -> float:
    """A price or a size, from a message's text or number."""
    number = float(value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{value} is no price or size")
    return number

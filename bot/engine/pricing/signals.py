"""What may tell of the next move. Each signal costs a few operations, whatever came before."""

import math
from collections.abc import Callable
from typing import Final

from bot.domain.events import Trade
from bot.domain.units import BP, SECOND
from bot.engine.pricing.feed import Feed

# From the time to a number on any scale. The fair-price model learns what it is worth.
Signal = Callable[[int], float]

# Flows and returns fade over about as long as the forecast looks ahead.
_FADE_NS: Final = 3.0 * SECOND
_SIZE_SMOOTHING: Final = 0.01
# A larger step is a gap or a misprint, and would drown the real moves for a minute.
_MOST_MOVE: Final = 300 * BP


class Fading:
    """A sum whose terms fade with their age."""

    def __init__(self) -> None:
        self._total = 0.0
        self._time = 0

    def add(self, amount: float, now: int) -> None:
        self._total, self._time = self.at(now) + amount, now

    def at(self, now: int) -> float:
        if now <= self._time:
            return self._total
        return self._total * math.exp((self._time - now) / _FADE_NS)


def _joined(improved: float, size: float, last_size: float) -> float:
    """The size that one side of a book has gained, when its price got better by so much."""
    return (size if improved >= 0 else 0.0) - (last_size if improved <= 0 else 0.0)


class VenueSignals:
    """What one venue's book and trades show."""

    def __init__(self, feed: Feed) -> None:
        # The mid's latest returns, in bp.
        self.momentum: Final = Fading()
        self._feed = feed
        self._order_flow = Fading()
        self._trade_flow = Fading()
        self._bid = self._ask = self._mid = 0.0
        self._bid_size = self._ask_size = self._usual_size = 0.0

    def named(self) -> dict[str, Signal]:
        signals: dict[str, Signal] = {
            "imbalance": self._imbalance,
            "microprice": self._microprice,
            "order_flow": self._squashed_order_flow,
            "trade_flow": self._trade_flow.at,
            "momentum": self.momentum.at,
        }
        return {f"{name}:{self._feed.venue.value}": each for name, each in signals.items()}

    def on_book(self, now: int) -> None:
        feed = self._feed
        bid, ask, bid_size, ask_size = feed.bid, feed.ask, feed.bid_size, feed.ask_size
        if feed.mid != self._mid:
            if feed.mid and abs(feed.mid - self._mid) < _MOST_MOVE * min(feed.mid, self._mid):
                self.momentum.add((feed.mid / self._mid - 1) / BP, now)
            self._mid = feed.mid
        if bid_size and ask_size and self._usual_size:
            # The size that joined the bid or left the ask, less the reverse.
            flow = _joined(bid - self._bid, bid_size, self._bid_size)
            flow -= _joined(self._ask - ask, ask_size, self._ask_size)
            self._order_flow.add(flow / self._usual_size, now)
        smoothing = _SIZE_SMOOTHING if self._usual_size else 1.0
        self._usual_size += (bid_size + ask_size - self._usual_size) * smoothing
        self._bid, self._ask, self._bid_size, self._ask_size = bid, ask, bid_size, ask_size

    def on_trade(self, trade: Trade, now: int) -> None:
        """A trade moves the price by about the square root of its size."""
        self._trade_flow.add(trade.side * math.sqrt(trade.price * trade.size), now)

    def _imbalance(self, _: int) -> float:
        return self._feed.imbalance

    def _microprice(self, _: int) -> float:
        """How far the mid moves, in bp, if each price is weighted by the size opposite it."""
        feed = self._feed
        return 0.0 if feed.thin or not feed.mid else feed.imbalance * (feed.ask / feed.mid - 1) / BP

    def _squashed_order_flow(self, now: int) -> float:
        return math.asinh(self._order_flow.at(now))

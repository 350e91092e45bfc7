"""Our own quotes in a public book, which must not be taken for the market's best prices."""

from typing import Final

from bot.domain.events import Book, Level
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import SECOND
from bot.engine.pricing.feed import Feed
from bot.engine.venues.order import Order

# A public book may go on showing a quote of ours for this long after it has gone.
_SHOWN_NS: Final = 2 * SECOND


class OwnOrderFilter:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        # By signed price: the order, and when it was last known to be on the book.
        self.quotes: dict[float, tuple[Order, int]] = {}

    def add(self, order: Order) -> None:
        self.quotes[order.level * order.side] = (order, order.sent_at)

    def best_of_others(self, book: Book) -> tuple[float, float]:
        """The best bid and ask, leaving out our own."""
        return (
            self._without_ours(BUY, book.bid, book.bid_size, book.bids, self._feed.bid),
            self._without_ours(SELL, book.ask, book.ask_size, book.asks, self._feed.ask),
        )

    def forget_old(self, now: int) -> None:
        self.quotes = {
            key: (order, now if order.on_book else seen)
            for key, (order, seen) in self.quotes.items()
            if order.on_book or now - seen < _SHOWN_NS
        }

    def _without_ours(
        self, side: Side, best: float, size: float | None, levels: tuple[Level, ...], last: float
    ) -> float:
        if not self._is_ours(side, best, size):
            return best
        for price, level_size in levels:
            if side * (best - price) > 0 and not self._is_ours(side, price, level_size):
                return price
        # The others are somewhere behind us: most likely where we last saw them.
        return min(last, best) if side is BUY else max(last, best)

    def _is_ours(self, side: Side, price: float, size: float | None) -> bool:
        own = self.quotes.get(price * side)
        return own is not None and (size is None or size <= float(own[0].size) * (1 + 1e-9))

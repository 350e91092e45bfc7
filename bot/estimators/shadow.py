"""Shadow quotes: what a quote of ours at each offset would have filled, worked out afterwards.

Prices here are signed by our side, so that a higher one is always nearer to being filled.
"""

import math
from bisect import bisect_right
from typing import Final, NamedTuple

from bot.domain.history import MidHistory
from bot.domain.units import BP, NEVER

# A book leans to our side, or against it, slightly or strongly.
IMBALANCE_EDGES: Final[tuple[float, ...]] = (-0.4, 0.0, 0.4)
_MOST_WAITING: Final = 100_000
# A print further than this from our price is a misprint.
_FURTHEST: Final = 1000 * BP
SAME_PRICE: Final = 1e-10


def lean_of(sign: float, imbalance: float) -> int:
    """From 0, where the book's size is mostly opposite our quote, to 3, where it is behind it."""
    return bisect_right(IMBALANCE_EDGES, sign * imbalance)


class Strike(NamedTuple):
    """All that traded against one side before a filled quote could have been put back."""

    time: int
    sign: float
    lean: int
    # What the offsets count from, and the nearest price that would not have crossed the book.
    anchor: float
    nearest: float
    tick: float
    # A price, the dollars for a quote nearer than it, and those left for a quote at it.
    hits: list[tuple[float, float, float]]


class _Top:
    """One book, as one side sees it. `opposite_usd` is 0 unless that price has come nearer."""

    def __init__(
        self, time: int, best: float, best_usd: float, opposite: float, opposite_usd: float
    ) -> None:
        self.time = time
        self.best = best
        self.best_usd = best_usd
        self.opposite = opposite
        self.opposite_usd = opposite_usd


class ShadowSide:
    """It follows the prices as the quoter does: late, and only once they have moved enough."""

    def __init__(self, sign: float) -> None:
        self._sign: Final = sign
        # By the venue time at which our quote would have shown them. An anchor of 0 is no quote.
        self._anchors = MidHistory()
        self._opposites = MidHistory()
        self._imbalances = MidHistory()
        # Books stay in the order in which they came. A print is its venue time, price and dollars.
        self._books: list[_Top] = []
        self._prints: list[tuple[int, float, float]] = []
        self._latest = _Top(0, math.nan, 0.0, 0.0, 0.0)
        self._settled = 0
        self._open: Strike | None = None
        # One queue, at the best price: the dollars shown, those ahead of us, and those we got.
        self._best = 0.0
        self._shown = self._ahead = math.inf
        self._filled = self._joined_on = 0.0

    def follow(self, time: int, price: float, pull: float, chase: float) -> None:
        """`pull` and `chase` are the moves towards and away from the quote that replace it."""
        anchor, last = self._sign * price, self._anchors.latest
        if not -pull * price <= anchor - last <= chase * price:
            self._anchors.add(time, anchor)

    def see_book(self, time: int, opposite: float, imbalance: float) -> None:
        self._opposites.add(time, self._sign * opposite or math.inf)
        self._imbalances.add(time, imbalance)

    def add_book(
        self, venue_time: int, best: float, best_usd: float, opposite: float, opposite_usd: float
    ) -> None:
        sign, latest = self._sign, self._latest
        is_same = sign * best == latest.best and best_usd == latest.best_usd
        if (opposite_usd or not is_same) and len(self._books) < _MOST_WAITING:
            time = max(venue_time, latest.time)
            self._latest = _Top(time, sign * best, best_usd, sign * opposite, opposite_usd)
            self._books.append(self._latest)

    def add_print(self, venue_time: int, price: float, usd: float) -> None:
        if venue_time > self._settled and len(self._prints) < _MOST_WAITING:
            self._prints.append((venue_time, self._sign * price, usd))

    def settle(self, until: int, tick: float, lot_usd: float, refill_ns: int) -> list[Strike]:
        """The strikes that are over, given that all books and prints up to `until` have come."""
        strikes: list[Strike] = []
        books, prints, seen, printed = self._books, self._prints, 0, 0
        if len(prints) > 1:
            prints.sort()
        while True:
            book_time = books[seen].time if seen < len(books) else NEVER
            print_time = prints[printed][0] if printed < len(prints) else NEVER
            time = min(book_time, print_time)
            if time > until:
                break
            # A book stamped with a print's own time already shows it.
            if print_time == time:
                _, price, usd = prints[printed]
                printed += 1
                hit = price, usd, self._past_the_queue(time, price, usd, tick, lot_usd)
            else:
                book = books[seen]
                seen += 1
                self._see_queue(time, book.best, book.best_usd)
                if not book.opposite_usd:
                    continue
                # Whoever now rests at or through a quote would have traded with it instead.
                hit = book.opposite, book.opposite_usd, book.opposite_usd
            if self._open is not None and time > self._open.time + refill_ns:
                strikes.append(self._open)
                self._open = None
            self._strike(time, tick, hit)
        if self._open is not None and until >= self._open.time + refill_ns:
            strikes.append(self._open)
            self._open = None
        if seen or printed:
            del books[:seen], prints[:printed]
        self._settled = max(self._settled, until)
        self._anchors.forget_old()
        self._opposites.forget_old()
        self._imbalances.forget_old()
        return strikes

    def _strike(self, time: int, tick: float, hit: tuple[float, float, float]) -> None:
        anchor = self._anchors.before(time) if self._anchors.covers(time) else 0.0
        nearest = self._opposites.before(time) - tick
        reach = min(anchor, nearest) - hit[0]
        if not -SAME_PRICE * abs(anchor) <= reach < _FURTHEST * abs(anchor):
            return
        if self._open is None:
            imbalance = self._imbalances.before(time) if self._imbalances.covers(time) else 0.0
            lean = lean_of(self._sign, imbalance)
            self._open = Strike(time, self._sign, lean, anchor, nearest, tick, [])
        self._open.hits.append(hit)

    def _see_queue(self, time: int, best: float, usd: float) -> None:
        self._shown = usd
        if best != self._best:
            self._best = best
            self._join(time)
        self._ahead = min(self._ahead, usd)

    def _join(self, time: int) -> None:
        self._ahead, self._filled, self._joined_on = self._shown, 0.0, self._anchors.before(time)

    def _past_the_queue(
        self, time: int, price: float, usd: float, tick: float, lot_usd: float
    ) -> float:
        """What a print leaves for a quote at its own price. Behind the best, that is nothing."""
        if abs(price - self._best) > SAME_PRICE * abs(price):
            return usd if price > self._best else 0.0
        if self._filled >= lot_usd or abs(self._anchors.before(time) - self._joined_on) > tick:
            self._join(time)
        left = max(usd - self._ahead, 0.0)
        self._ahead, self._filled = max(self._ahead - usd, 0.0), self._filled + left
        return left

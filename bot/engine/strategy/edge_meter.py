"""Keeps one market's fair price, and measures the edge of shadow quotes around it."""

import math
import zlib
from collections.abc import Mapping
from typing import Final, NamedTuple

import msgspec

from bot.domain.events import Trade
from bot.domain.sides import SELL
from bot.domain.units import BP, HOUR, SECOND
from bot.engine.checkpoint import SavedMeasurements
from bot.engine.pricing.fair_price import FairPrice
from bot.engine.pricing.fair_value import Blend, FairValue
from bot.engine.pricing.feed import Feed
from bot.engine.pricing.prices import Prices
from bot.engine.pricing.signals import Signal
from bot.engine.strategy.caution import Caution
from bot.engine.strategy.exit_price import ExitPrice
from bot.estimators.edge_sums import BLOCK_S, EdgeSums
from bot.estimators.shadow import ShadowSide, Strike
from bot.estimators.surface import Surface, estimate_surface

VERSION: Final = 1
# A print may come this much later than the books of its time.
_PATIENCE_NS: Final = SECOND
# A longer time without good prices counts as not watched.
_LONGEST_HOLE_NS: Final = 10 * SECOND
_MOST_UNWATCHED_NS: Final = 1000 * HOUR
# A budget that can follow no smaller move than this leaves nothing worth measuring.
_MOST_THRESHOLD_BP: Final = 500.0


class Manner(NamedTuple):
    """How our real quotes would behave, and so how the shadows do."""

    lot_usd: float = 1.0
    # The moves, in bp, towards and away from a quote that replace it.
    pull_bp: float = 0.0
    chase_bp: float = 0.0
    # Each fill is hedged at once, so the quotes stand around the hedge's price.
    hedged: bool = False
    # A book that moves through a quote fills it, as it does everywhere but in the simulator.
    books_fill: bool = True


class EdgeMeter:
    """`measured_for` names the quotes that the shadows stand for. Others' sums are dropped."""

    def __init__(
        self,
        prices: Prices,
        exit_price: ExitPrice,
        signals: Mapping[str, Signal],
        saved: bytes,
        measured_for: str,
    ) -> None:
        before = _read(saved)
        self.measured_for: Final = measured_for
        self.is_restored = False
        self.fair: Final = FairPrice(prices, signals, before.forecast if before else None)
        self.caution: Final = Caution()
        self.sums: Final = EdgeSums()
        self._fed = [self.sums]
        # The price that offsets count from, and what caution adds to each of them now.
        self.anchor: FairValue = self.fair
        self.widening_bp = 0.0
        self._prices = prices
        self._exit_price = exit_price
        self._bids, self._asks = ShadowSide(1.0), ShadowSide(-1.0)
        self._manner = Manner()
        self._pull = self._chase = 0.0
        self._latency_ns = 0
        self._fresh = False
        self._bid, self._ask = 0.0, math.inf
        self._strikes: list[Strike] = []
        self._block_seconds = 0
        self._watched_at = self._estimated_at = 0
        self._has_news = False
        if before is not None and before.measured_for == measured_for:
            self.sums.restore(before.sums, before.seconds)
            self._watched_at, self.is_restored = before.time, True
        self.surface: Surface | None = estimate_surface(self.sums)

    @property
    def changes_unprompted(self) -> bool:
        """Between two books and within a second, a reference may be late or a signal move."""
        return self.caution.late_after_ns < SECOND or self.fair.uses_outside_signals

    def also_feed(self, sums: EdgeSums) -> None:
        self._fed.append(sums)

    def behave(self, manner: Manner) -> None:
        self._manner = manner
        self._pull = min(manner.pull_bp, _MOST_THRESHOLD_BP) * BP
        self._chase = min(manner.chase_bp, _MOST_THRESHOLD_BP) * BP

    def on_book(self, feed: Feed, now: int) -> None:
        prices = self._prices
        self.fair.on_book(feed, now)
        if feed is prices.quoted:
            self._see_book(feed, now)
        elif prices.reference is not None and feed is prices.reference.leader:
            self.caution.on_reference(feed.as_of, now)
        self.follow(now)

    def on_trade(self, trade: Trade, now: int) -> None:
        feed = self._prices.feeds.get(trade.leg)
        if feed is None or not feed.is_plausible(trade):
            return
        self.fair.on_trade(trade, now)
        if feed is self._prices.quoted:
            side = self._bids if trade.side is SELL else self._asks
            side.add_print(trade.venue_time, trade.price, trade.price * trade.size)

    def follow(self, now: int) -> None:
        """Moves the shadows as the quoter would move our quotes."""
        price = self.anchor.price() if self._fresh else 0.0
        self.widening_bp = widening_bp = self.caution.widening_bp(now)
        time = now + self._prices.quoted.offset_ns + self._latency_ns
        self._bids.follow(time, price * (1 - widening_bp * BP), self._pull, self._chase)
        self._asks.follow(time, price * (1 + widening_bp * BP), self._pull, self._chase)

    def centre(self, weight: float, basis_bp: float) -> None:
        """`weight` is the reference's in the blend with the mid."""
        self.fair.centre(weight, basis_bp)
        hedge_price = Blend(self._prices, 1.0, self._exit_price.basis_bp or basis_bp)
        self.anchor = hedge_price if self._manner.hedged else self.fair

    def on_second(self, now: int, latency_ns: int, *, fresh: bool, rest_ns: int = 0) -> bool:
        """Whether the surface is new. Each one stands for `rest_ns` at least."""
        prices = self._prices
        self._fresh, self._latency_ns = fresh, latency_ns
        self.fair.on_second(now, fresh=fresh)
        self.caution.on_second(prices.reference_price() if fresh else 0.0)
        self.follow(now)
        self._settle()
        if not (fresh or prices.is_only_thin(now)):
            return False
        unwatched_ns, self._watched_at = abs(now - self._watched_at), now
        if unwatched_ns > _LONGEST_HOLE_NS:
            self._has_news = True
            for sums in self._fed:
                sums.skip(min(unwatched_ns, _MOST_UNWATCHED_NS) / SECOND)
        self._block_seconds += 1
        if self._block_seconds == BLOCK_S:
            end = prices.complete_until - _PATIENCE_NS
            for sums in self._fed:
                sums.add_block(end, self._strikes, self._manner.lot_usd)
            self._strikes, self._block_seconds = [], 0
        elif self._has_news and now >= self._estimated_at + rest_ns:
            # Each heavy step has a second to itself, so that none holds a cancel up for long.
            self.sums.follow_changes()
            self.surface, self._has_news = estimate_surface(self.sums), False
            self._estimated_at = now
            return True
        else:
            for sums in self._fed:
                self._has_news |= sums.advance(prices.complete_until, self._exit_price.after)
        return False

    def save(self) -> bytes:
        sums = self.sums.save(), self.sums.seconds.tolist()
        forecast = self.fair.forecast.save()
        saved = SavedMeasurements(VERSION, self._watched_at, self.measured_for, forecast, *sums)
        # This is for the checksum. The sums are compressed already.
        return zlib.compress(msgspec.msgpack.encode(saved), 0)

    def _see_book(self, feed: Feed, now: int) -> None:
        bid, ask, fills = feed.bid, feed.ask, self._manner.books_fill
        bid_usd = bid * feed.bid_size if feed.bid_size else math.inf
        ask_usd = ask * feed.ask_size if feed.ask_size else math.inf
        time, seen = feed.quote_time, now + feed.offset_ns + self._latency_ns
        self._bids.add_book(time, bid, bid_usd, ask, ask_usd if fills and ask < self._ask else 0.0)
        self._asks.add_book(time, ask, ask_usd, bid, bid_usd if fills and bid > self._bid else 0.0)
        self._bids.see_book(seen, ask, feed.imbalance)
        self._asks.see_book(seen, bid, feed.imbalance)
        self._bid, self._ask = bid, ask

    def _settle(self) -> None:
        quoted, until = self._prices.quoted, self._prices.complete_until - _PATIENCE_NS
        price, rules = quoted.history.latest or self._prices.reference_price(), quoted.instrument
        tick = rules.grids.prices_at(price).width if rules and price else (price or 1.0) * 1e-9
        # Our fill is reported about as late as a book, and the next quote has to get there.
        refill_ns = self._latency_ns + min(max(quoted.delay_ns, self._latency_ns), SECOND)
        for side in (self._bids, self._asks):
            self._strikes += side.settle(until, tick, self._manner.lot_usd, refill_ns)


def _read(saved: bytes) -> SavedMeasurements | None:
    """What is damaged, or from another version, can be measured again."""
    try:
        before = msgspec.msgpack.decode(zlib.decompress(saved), type=SavedMeasurements)
    except (zlib.error, msgspec.DecodeError):
        return None
    return before if before.version == VERSION else None

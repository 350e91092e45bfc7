"""Curves of a run of any length, in fixed memory."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from bot.engine.records import Sample

T = TypeVar("T")


class Thinned(Generic[T]):
    """At most `limit` items, evenly spread: one to a bucket, and the buckets widen as needed."""

    def __init__(self, limit: int, merge: Callable[[T, T], T] = lambda first, later: first) -> None:
        self._limit = limit
        self._merge = merge
        self._origin: int | None = None
        self._width = 1
        self._buckets: dict[int, T] = {}

    def add(self, position: int, item: T) -> None:
        if self._origin is None:
            self._origin = position
        self._put(max(position - self._origin, 0) // self._width, item)
        while len(self._buckets) > self._limit:
            narrow, self._buckets = self._buckets, {}
            self._width *= 2
            for index, kept in narrow.items():
                self._put(index // 2, kept)

    def items(self) -> list[T]:
        return [self._buckets[index] for index in sorted(self._buckets)]

    def _put(self, index: int, item: T) -> None:
        buckets = self._buckets
        buckets[index] = self._merge(buckets[index], item) if index in buckets else item


class PnlPoint(NamedTuple):
    time: int
    pnl_usd: float
    # The deepest since the point before.
    drawdown_usd: float


class PnlCurve:
    """All pairs together. Thinning never hides a drawdown that a sample showed."""

    def __init__(self, limit: int) -> None:
        self._points: Thinned[PnlPoint] = Thinned(limit, _keeping_the_deepest)
        self._by_pair: dict[str, float] = {}
        self._sampled_at: int | None = None
        self._peak = 0.0

    def add(self, sample: Sample) -> None:
        # The pairs are summed once a round is whole: one's loss may be another's gain.
        if sample.time != self._sampled_at:
            self._close_round()
            self._sampled_at = sample.time
        self._by_pair[sample.pair] = sample.pnl_usd.total

    def finish(self, end: int, pnl_usd: float) -> list[PnlPoint]:
        """The curve, ending on the summary's total unless the samples go on past it."""
        ends_later = self._sampled_at is None or end >= self._sampled_at
        self._close_round()
        if ends_later:
            self.mark(end, pnl_usd)
        return self.points()

    def points(self) -> list[PnlPoint]:
        return self._points.items()

    def _close_round(self) -> None:
        if self._sampled_at is not None:
            self.mark(self._sampled_at, sum(self._by_pair.values()))

    def mark(self, time: int, pnl_usd: float) -> None:
        self._peak = max(self._peak, pnl_usd)
        self._points.add(time, PnlPoint(time, pnl_usd, self._peak - pnl_usd))


def _keeping_the_deepest(first: PnlPoint, later: PnlPoint) -> PnlPoint:
    return later._replace(drawdown_usd=max(first.drawdown_usd, later.drawdown_usd))

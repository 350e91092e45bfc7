"""The takers' flow, remembered at two speeds: the slow copy is used, the fast one watches it."""

import math
from typing import Final, NamedTuple

from msgspec import Struct, field

from bot.estimators.depths import Batch, DepthTable
from bot.estimators.intensity import Tail, fit_tail
from bot.estimators.markouts import MarkoutLine, fit_markouts, has_changed
from bot.estimators.running import kept

LEAST_TAKERS: Final = 100
# Half-lives, in takers.
SLOW_HALF_LIFE: Final = 20_000
_FAST_HALF_LIFE: Final = 200


class FlowFit(NamedTuple):
    tail: Tail
    line: MarkoutLine


class Flow(Struct):
    slow: DepthTable = field(default_factory=DepthTable)
    fast: DepthTable = field(default_factory=DepthTable)
    # Over its whole life.
    takers: int = 0
    changes: int = 0

    def absorb(self, batch: Batch, *, forgets: bool) -> None:
        """A batch must be at least two horizons long, to be independent of the next."""
        sums, count, seconds = batch.sum_by_depth(), batch.takers, batch.seconds
        self.takers += count
        self.slow.absorb(sums, count, seconds, kept(count, SLOW_HALF_LIFE if forgets else math.inf))
        self.fast.absorb(sums, count, seconds, kept(count, _FAST_HALF_LIFE))

    def fit(self) -> FlowFit | None:
        tail = fit_tail(self.slow) if self.slow.takers >= LEAST_TAKERS else None
        return FlowFit(tail, fit_markouts(self.slow, tail)) if tail else None

    def clear_if_changed(self, fit: FlowFit) -> bool:
        if not has_changed(self.slow, self.fast, fit.tail):
            return False
        self.slow, self.fast = DepthTable(), DepthTable()
        self.changes += 1
        return True

    def fade(self, keep: float) -> None:
        self.slow.fade(keep)
        self.fast.fade(keep)

    def lack(self) -> str:
        """Why there is no fit."""
        if self.slow.takers < LEAST_TAKERS:
            since = " since the flow changed" if self.changes else ""
            return f"takers{since}: {int(self.slow.takers)} of {LEAST_TAKERS}"
        if not self.slow.usable():
            return "takers over a longer stretch of time"
        return "takers that go past the best price"

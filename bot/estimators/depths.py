"""What the takers that reached each depth did: the sums behind Λ, k, α₀ and α₁."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Final

from msgspec import Struct, field

from bot.estimators.running import Covariance, Measured
from bot.estimators.takers import Taker

# In bp: 0, then from 1/32 to 512 in steps of √2.
DEPTHS: Final = (0.0, *(2 ** (step / 2) for step in range(-10, 19)))
_LEAST_TAKERS: Final = 30
_LEAST_BATCHES: Final = 8


class Reached(Covariance, array_like=True):
    """Reach (x) and markout (y) of every taker that went beyond one depth.

    Takers close in time share the price's path, so they are fewer witnesses than their number.
    The sums over batches of time (n takers whose markouts total m) measure by how much.
    """

    squared_weight: float = 0.0
    nn: float = 0.0
    nm: float = 0.0
    mm: float = 0.0

    def absorb(self, batch: Covariance, keep: float, keep_squares: float) -> None:
        self.weight = self.weight * keep + batch.weight
        self.x = self.x * keep + batch.x
        self.y = self.y * keep + batch.y
        self.xx = self.xx * keep + batch.xx
        self.xy = self.xy * keep + batch.xy
        self.yy = self.yy * keep + batch.yy
        self.squared_weight = self.squared_weight * keep_squares + batch.weight
        self.nn = self.nn * keep_squares + batch.weight * batch.weight
        self.nm = self.nm * keep_squares + batch.weight * batch.y
        self.mm = self.mm * keep_squares + batch.y * batch.y

    @property
    def count(self) -> float:
        """The effective number of takers, were they independent."""
        return self.weight**2 / self.squared_weight

    @property
    def enough(self) -> bool:
        return self.weight >= _LEAST_TAKERS and self.weight**2 >= _LEAST_BATCHES * self.nn

    @property
    def clustering(self) -> float:
        """How many takers are worth one independent markout."""
        independent = self.variance_y * self.squared_weight
        batches = self.weight**2 / self.nn
        if independent <= 0 or batches <= 1:
            return 1.0
        mean = self.mean_y
        clustered = self.mm - 2 * mean * self.nm + mean * mean * self.nn
        return max(clustered * batches / (batches - 1) / independent, 1.0)

    @property
    def markout(self) -> Measured:
        return Measured(self.mean_y, math.sqrt(self.variance_y * self.clustering / self.count))


class DepthTable(Struct):
    # One for each of DEPTHS, as far as any taker has gone.
    rows: list[Reached] = field(default_factory=list)
    takers: float = 0.0
    seconds: float = 0.0

    def absorb(self, batch: Sequence[Covariance], takers: int, seconds: float, keep: float) -> None:
        self._update(batch, keep, keep * keep)
        self.takers = self.takers * keep + takers
        self.seconds = self.seconds * keep + seconds

    def fade(self, keep: float) -> None:
        """Unlike forgetting, which new takers make up for, this widens the errors."""
        self._update((), keep, keep)
        self.takers *= keep
        self.seconds *= keep

    def _update(self, batch: Sequence[Covariance], keep: float, keep_squares: float) -> None:
        rows = self.rows
        rows.extend(Reached() for _ in range(len(batch) - len(rows)))
        for row, sums in zip(rows, batch, strict=False):
            row.absorb(sums, keep, keep_squares)
        for row in rows[len(batch) :]:
            row.absorb(_NOBODY, keep, keep_squares)
        while rows and rows[-1].weight < 1e-6:
            rows.pop()

    def usable(self) -> list[Reached]:
        """The rows with enough takers to speak for their depth, shallowest first."""
        for index, row in enumerate(self.rows):
            if not row.enough:
                return self.rows[:index]
        return self.rows[:]


_NOBODY: Final = Covariance()


def row_at(depth: float) -> int:
    """The deepest of DEPTHS that is no deeper than this."""
    return max(bisect_right(DEPTHS, depth) - 1, 0)


class Batch:
    """The takers of one stretch of tape, summed as they come by the depth at which they stopped."""

    def __init__(self) -> None:
        self.takers = 0
        self.seconds = 0.0
        # Those of its seconds that came after its first taker.
        self.busy_seconds = 0.0
        self._stopped: defaultdict[int, Covariance] = defaultdict(Covariance)

    def extend(self, takers: Sequence[Taker], seconds: float) -> None:
        for taker in takers:
            if taker.reach > 0:
                self._stopped[row_at(taker.reach)].add(taker.reach, taker.markout)
        self.takers += len(takers)
        self.seconds += seconds
        if self.takers:
            self.busy_seconds += seconds

    def sum_by_depth(self) -> list[Covariance]:
        """For each of DEPTHS that was reached, the sums over the takers that reached it."""
        sums: list[Covariance] = []
        beyond = _NOBODY
        for row in range(max(self._stopped, default=-1), -1, -1):
            if row in self._stopped:
                beyond = beyond.plus(self._stopped[row])
            sums.append(beyond)
        return sums[::-1]

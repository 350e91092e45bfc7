"""Both mids sampled once a second, for the estimators that work on returns."""

import math
from collections import deque
from typing import Final

from msgspec import Struct, field

from bot.domain.units import BP
from bot.estimators.centre import CLOSING_S, CentreWeight
from bot.estimators.premium import SPANS, Premium
from bot.estimators.running import kept
from bot.estimators.volatility import RETURN_S, HedgeLink, Volatility

_KEEP: Final = kept(1, half_life=3600)
# A premium's mean and speed show only over many of its own half-lives.
_PREMIUM_KEEP: Final = kept(1, half_life=12 * 3600)


class PriceSums(Struct):
    volatility: Volatility = field(default_factory=Volatility)
    hedge: HedgeLink = field(default_factory=HedgeLink)
    premium: Premium = field(default_factory=Premium)
    centre: CentreWeight = field(default_factory=CentreWeight)

    def fade(self, keep: float) -> None:
        for sums in (self.volatility, self.hedge.returns, self.premium, self.centre):
            sums.fade(keep)


class _Sample(Struct, gc=False):
    """The first three are logs of prices. All are in bp."""

    dex: float
    cex: float
    reference: float
    gap: float
    # From the DEX mid to the reference plus the premium, as that was known beforehand.
    pull: float


class PriceSampler:
    def __init__(self, *, referenced: bool, forgets: bool) -> None:
        self._referenced = referenced
        self._keep = _KEEP if forgets else 1.0
        self._premium_keep = _PREMIUM_KEEP if forgets else 1.0
        # Newest first, with None for a second that had no good books.
        length = max(*SPANS, RETURN_S, CLOSING_S) + 1
        self._samples: deque[_Sample | None] = deque([None] * length, maxlen=length)

    def skip(self, seconds: int) -> None:
        self._samples.extendleft([None] * min(seconds, len(self._samples)))

    def add(
        self, sums: PriceSums, dex_mid: float, cex_mid: float, premium_sigma: float | None
    ) -> None:
        """`cex_mid` is 0 where there is no CEX."""
        dex = math.log(dex_mid) / BP
        cex = math.log(cex_mid) / BP if cex_mid else 0.0
        if self._referenced:
            gap = (dex_mid / cex_mid - 1) / BP
            pull = 0.0 if sums.premium.doubt is None else sums.premium.level - gap
            now = _Sample(dex, cex, cex, gap, pull)
        else:
            now = _Sample(dex, cex, dex, 0.0, 0.0)
        samples, keep = self._samples, self._keep
        samples.appendleft(now)
        if then := samples[1]:
            sums.volatility.add_second(now.reference - then.reference, keep)
        if then := samples[RETURN_S]:
            sums.volatility.add_return(now.reference - then.reference, keep)
            if cex_mid:
                sums.hedge.add_returns(cex - then.cex, dex - then.dex, keep)
        if self._referenced:
            for span, changes in zip(SPANS, sums.premium.changes, strict=True):
                if then := samples[span]:
                    changes.add((now.gap - then.gap) ** 2, keep)
            sums.premium.observe(now.gap, premium_sigma, self._premium_keep)
            if then := samples[CLOSING_S]:
                sums.centre.closed.add(then.pull, dex - then.dex - cex + then.cex, keep)
            if then := samples[1]:
                sums.centre.add_second(then.pull, dex - then.dex, cex - then.cex, keep)

"""π and α_info, from the reference's signed jump after each taker.

The mode of the posterior (flat in π) is found over a histogram of the jumps, a step at a time.
"""

import math
from collections.abc import Generator, Sequence
from typing import Final, NamedTuple

from msgspec import Struct, field

from bot.estimators.flow import LEAST_TAKERS
from bot.estimators.mixture import FLAT_PRECISION, Bin, Mixture, bin_of
from bot.estimators.running import Mean, Measured
from bot.estimators.takers import Taker

_MOST_STEPS: Final = 20
_SETTLED: Final = 1e-4
_CREDIBLE_ERRORS: Final = 1.96


class InformedFit(NamedTuple):
    fraction: Measured
    move: Measured
    # Holds π with 95% probability.
    interval: tuple[float, float]


_NO_SIGN_OF_ANY: Final = InformedFit(
    Measured(0.0, FLAT_PRECISION**-0.5), Measured(0.0, 0.0), (0.0, 1.0)
)


class Informed(Struct):
    bins: dict[int, Mean] = field(default_factory=dict)
    mode: Mixture | None = None

    def absorb(self, takers: Sequence[Taker]) -> None:
        bins = self.bins
        for taker in takers:
            index = bin_of(taker.jump)
            if index not in bins:
                bins[index] = Mean()
            bins[index].add(taker.jump, 1.0)

    def fade(self, keep: float) -> None:
        for jumps in self.bins.values():
            jumps.fade(keep)
        self.bins = {index: jumps for index, jumps in self.bins.items() if jumps.weight > 1e-3}

    def fitting(self) -> Generator[bool, None, InformedFit | None]:
        """Climbs on from the last mode, and yields between steps."""
        bins = [Bin(jumps.value, jumps.weight) for _, jumps in sorted(self.bins.items())]
        count = sum(weight for _, weight in bins)
        if count < LEAST_TAKERS:
            return None
        mean = sum(jump * weight for jump, weight in bins) / count
        square = sum(jump * jump * weight for jump, weight in bins) / count
        # Informed takers would show as a mean jump their way.
        if mean <= 2 * math.sqrt(max(square - mean * mean, 0.0) / count):
            self.mode = None
            return _NO_SIGN_OF_ANY
        # The last mode may be a local one, found on little evidence: a fresh start competes.
        modes = []
        for start in filter(None, (self.mode, Mixture.guess(bins, count, mean, square))):
            modes.append((yield from _climb(start, bins)))
        yield True
        self.mode = max(modes, key=lambda mode: mode.log_likelihood(bins))
        yield True
        fraction, move = self.mode.measured(bins)
        margin = _CREDIBLE_ERRORS * fraction.error
        interval = (max(fraction.value - margin, 0.0), min(fraction.value + margin, 1.0))
        return InformedFit(fraction, move, interval)


def _climb(mode: Mixture, bins: Sequence[Bin]) -> Generator[bool, None, Mixture]:
    for _ in range(_MOST_STEPS):
        yield True
        before, mode = mode, mode.improved(bins)
        change = abs(mode.fraction - before.fraction) + abs(mode.noisy_share - before.noisy_share)
        if change < _SETTLED:
            break
    return mode

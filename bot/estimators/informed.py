"""π and α_info, from the reference's signed jump after each taker.

A jump is normal around α_info with weight π, and else around 0. The mode of the posterior (flat in
π) is found by expectation-maximisation over a histogram, a step at a time, and its spread by
Laplace's approximation with α_info and the noise integrated out.
"""

import math
from collections.abc import Generator, Sequence
from typing import Final, NamedTuple

from msgspec import Struct, field

from bot.estimators.flow import LEAST_TAKERS
from bot.estimators.running import Mean, Measured
from bot.estimators.takers import Taker

# Bins are even near 0 and grow by about a seventh each beyond this many bp.
_BIN_SCALE: Final = 0.25
_BINS_PER_E_FOLD: Final = 7
_LEAST_VARIANCE: Final = 1e-3
_LEAST_SHARE: Final = 1e-4
_MOST_STEPS: Final = 20
_SETTLED: Final = 1e-4
# That of a flat prior on 0 to 1.
_PRIOR_PRECISION: Final = 12.0
_CREDIBLE_ERRORS: Final = 1.96


class InformedFit(NamedTuple):
    fraction: Measured
    move: Measured
    # Holds π with 95% probability.
    interval: tuple[float, float]


class Informed(Struct):
    bins: dict[int, Mean] = field(default_factory=dict)
    fraction: float = 0.0
    move: float = 0.0
    variance: float = 0.0

    def absorb(self, takers: Sequence[Taker]) -> None:
        bins = self.bins
        for taker in takers:
            index = round(math.asinh(taker.jump / _BIN_SCALE) * _BINS_PER_E_FOLD)
            if index not in bins:
                bins[index] = Mean()
            bins[index].add(taker.jump, 1.0)

    def fade(self, keep: float) -> None:
        for jumps in self.bins.values():
            jumps.fade(keep)
        self.bins = {index: jumps for index, jumps in self.bins.items() if jumps.weight > 1e-3}

    def fitting(self) -> Generator[bool, None, InformedFit | None]:
        """Climbs on from the last mode, and yields between steps."""
        points = [(jumps.value, jumps.weight) for _, jumps in sorted(self.bins.items())]
        count = sum(weight for _, weight in points)
        if count < LEAST_TAKERS:
            return None
        mean = sum(jump * weight for jump, weight in points) / count
        square = sum(jump * jump * weight for jump, weight in points) / count
        # Informed takers would show as a mean jump their way.
        if mean <= 2 * math.sqrt(max(square - mean * mean, 0.0) / count):
            self.fraction = 0.0
            return InformedFit(Measured(0.0, _PRIOR_PRECISION**-0.5), Measured(0.0, 0.0), (0, 1))
        if self.fraction <= 2 * _LEAST_SHARE or self.move <= 0:
            self.fraction, self.move = 0.25, 2 * math.sqrt(square)
            self.variance = max(square / 2, _LEAST_VARIANCE)
        for _ in range(_MOST_STEPS):
            yield True
            before = self.fraction
            self._step(points, count, square)
            if abs(self.fraction - before) < _SETTLED:
                break
        yield True
        return self._posterior(points)

    def _chances(self, points: Sequence[tuple[float, float]]) -> list[float]:
        """For each bin, the probability that a taker in it was informed."""
        gain = self.move / self.variance
        offset = math.log(self.fraction / (1 - self.fraction)) - gain * self.move / 2
        return [0.5 + 0.5 * math.tanh((gain * jump + offset) / 2) for jump, _ in points]

    def _step(self, points: Sequence[tuple[float, float]], count: float, square: float) -> None:
        informed = moved = 0.0
        for (jump, weight), chance in zip(points, self._chances(points), strict=True):
            informed += weight * chance
            moved += weight * chance * jump
        self.fraction = min(max(informed / count, _LEAST_SHARE), 1 - _LEAST_SHARE)
        self.move = max(moved / (self.fraction * count), 0.0)
        self.variance = max(square - self.fraction * self.move**2, _LEAST_VARIANCE)

    def _posterior(self, points: Sequence[tuple[float, float]]) -> InformedFit:
        fraction, move, variance = self.fraction, self.move, self.variance
        # Fisher's information in (π, α_info, log variance), as summed products of the scores.
        pp, pm, pv, mm, mv, vv = _PRIOR_PRECISION, 0.0, 0.0, 1e-6, 0.0, 1.0
        for (jump, weight), chance in zip(points, self._chances(points), strict=True):
            p = (chance - fraction) / (fraction * (1 - fraction))
            m = chance * (jump - move) / variance
            v = ((jump * jump + chance * move * (move - 2 * jump)) / variance - 1) / 2
            pp += weight * p * p
            pm += weight * p * m
            pv += weight * p * v
            mm += weight * m * m
            mv += weight * m * v
            vv += weight * v * v
        pp, pm, mm = pp - pv * pv / vv, pm - pv * mv / vv, mm - mv * mv / vv
        error = max(pp - pm * pm / mm, _PRIOR_PRECISION) ** -0.5
        # Where every jump is alike the scores vanish, and say nothing of how sure α_info is.
        move_error = min(max(mm - pm * pm / pp, 1e-12) ** -0.5, move)
        margin = _CREDIBLE_ERRORS * error
        interval = (max(fraction - margin, 0.0), min(fraction + margin, 1.0))
        return InformedFit(Measured(fraction, error), Measured(move, move_error), interval)

"""How far each market moves with one that stands for them all."""

import math
from collections.abc import Mapping
from typing import Final

from bot.domain.units import MINUTE
from bot.engine.checkpoint import SavedBetas
from bot.estimators.running import Covariance, kept

_STEP_NS: Final = MINUTE
_KEEP: Final = kept(1, 12 * 60)
# Until it is measured a beta is what the last run found, or else 1, give or take this much.
_PRIOR_ERROR: Final = 0.5
_LEAST_MINUTES: Final = 10
# No market's exposure is free, and one wild day must not shut a market out.
_LEAST: Final = 0.25
_MOST: Final = 4.0


class Betas:
    def __init__(self, saved: SavedBetas) -> None:
        self._index = saved.index
        self._priors = saved.by_pair
        self._returns: dict[str, Covariance] = {}
        self._prices: Mapping[str, float] = {}
        self._next_step = 0

    def is_due(self, now: int) -> bool:
        return now >= self._next_step

    def step(self, now: int, index: str, prices: Mapping[str, float]) -> SavedBetas:
        """Takes each market's price, or 0.0, and gives the betas that are known."""
        before, self._prices, self._next_step = self._prices, prices, now + _STEP_NS
        if index != self._index:
            self._index, self._priors, self._returns = index, {}, {}
        # A price that has not moved may be stale, and would make its market look calm.
        moves = {
            name: 1e4 * math.log(price / before[name])
            for name, price in prices.items()
            if price and before.get(name, 0.0) not in (0.0, price)
        }
        for name, move in moves.items() if index in moves else ():
            self._returns.setdefault(name, Covariance()).add(moves[index], move, _KEEP)
        measured = {
            name: _shrunk(sums, self._priors.get(name, 1.0))
            for name, sums in self._returns.items()
            if sums.weight > _LEAST_MINUTES
        }
        return SavedBetas(index, self._priors | measured)


def _shrunk(sums: Covariance, prior: float) -> float:
    trust = sums.precision / (sums.precision + _PRIOR_ERROR**-2)
    return min(max(prior + trust * (sums.slope - prior), _LEAST), _MOST)

"""Seeded markets for the learning bot, each judged against the same bot told the truth."""

import math
import random
from dataclasses import dataclass

from tests.acceptance.learning import backtest

_TEXTBOOK_ARRIVALS = 2647.25
_TEXTBOOK_HOURS = 12


@dataclass(frozen=True)
class Market:
    arrivals: float
    reach: float
    alpha: float
    informed: float
    sigma: float

    @classmethod
    def drawn(cls, arrivals, seed):
        """Every fourth seed is at the hardest ratio that is promised, 1/k = 1.5α."""
        draw = random.Random(f"{arrivals:g}/{seed}").uniform
        reach, ratio = round(2 ** draw(1, 3.5), 1), draw(1.5, 5)
        alpha = math.floor(100 * reach / (ratio if seed % 4 else 1.5)) / 100
        return cls(arrivals, reach, alpha, round(draw(0.1, 0.4), 2), round(draw(1, 5), 1))

    @property
    def hours(self):
        """Time for as many takers as the textbook market has in 12 hours."""
        return _TEXTBOOK_HOURS * _TEXTBOOK_ARRIVALS / self.arrivals

    def learn(self, hours, seed):
        return backtest("learned", hours, *self._overrides(), seed=seed)

    def know(self, hours, seed):
        known = (*self._flow(), f"adverse_selection_bp={self.alpha}")
        model = () if self == TEXTBOOK else (f".model.{each}" for each in known)
        return backtest("textbook", hours, *self._overrides(), *model, seed=seed)

    def misses(self, estimates):
        """The estimates that are further from the truth than is promised."""
        bounds = {
            "arrivals_per_hour": (self.arrivals, 0.15 * self.arrivals),
            "reach_bp": (self.reach, 0.15 * self.reach),
            "adverse_selection_bp": (self.alpha, max(0.15 * self.alpha, 0.3)),
            "informed_fraction": (self.informed, 0.05),
        }
        return {
            key: estimates[key]
            for key, (truth, margin) in bounds.items()
            if not abs(estimates[key] - truth) <= margin
        }

    def _flow(self):
        return (
            f"arrivals_per_hour={self.arrivals}",
            f"reach_bp={self.reach}",
            f"sigma_bp_per_sqrt_s={self.sigma}",
        )

    def _overrides(self):
        if self == TEXTBOOK:
            return ()
        move = self.alpha / self.informed
        truth = (*self._flow(), f"informed_fraction={self.informed}", f"informed_move_bp={move}")
        # Risk aversion in step with the takers keeps the quotes' lean alike.
        aversion = f".risk_aversion_per_usd={0.05 * self.arrivals / _TEXTBOOK_ARRIVALS}"
        return (*(f".simulation.{each}" for each in truth), aversion)


TEXTBOOK = Market(_TEXTBOOK_ARRIVALS, reach=3, alpha=2, informed=0.2, sigma=3.873)

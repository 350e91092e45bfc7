"""What our own fills add to the tape: a correction of α, and the stale share c."""

import math
from typing import Final

from msgspec import Struct, field

from bot.estimators.running import Covariance, Measured, kept, posterior_share
from bot.model.cancel import DEFAULT_STALENESS

# In takers, not in fills: a correction that shut the gate must fade while no fills come.
_HALF_LIFE: Final = 5_000
_LEAST_FILLS: Final = 20
# Fills are few and noisy beside the tape, so a smaller difference is left to chance.
_SIGNIFICANT_ERRORS: Final = 3.0
_STALENESS_PRIOR: Final = Measured(DEFAULT_STALENESS, 0.25)


class OwnFills(Struct):
    # The tape's α at a fill's depth (x), and that fill's own less the tape's (y).
    surprises: Covariance = field(default_factory=Covariance)
    # The centre's move since pricing (x), and the fill's markout (y).
    staleness: Covariance = field(default_factory=Covariance)

    def add_surprise(self, expected: float, suffered: float) -> None:
        self.surprises.add(expected, suffered - expected)

    def add_markout(self, moved: float, markout: float) -> None:
        self.staleness.add(moved, markout)

    def forget(self, takers: int) -> None:
        self.fade(kept(takers, _HALF_LIFE))

    def fade(self, keep: float) -> None:
        self.surprises.fade(keep)
        self.staleness.fade(keep)

    def correct(self, alpha: Measured) -> Measured:
        """The tape's α, moved by the part of our fills' excess that chance does not explain."""
        surprises = self.surprises
        if surprises.weight < _LEAST_FILLS:
            return alpha
        excess, error = surprises.mean_y, math.sqrt(surprises.variance_y / surprises.weight)
        if abs(excess) <= _SIGNIFICANT_ERRORS * error:
            return alpha
        trust = 1 - (_SIGNIFICANT_ERRORS * error / excess) ** 2
        return Measured(alpha.value + trust * excess, math.hypot(alpha.error, trust * error))

    def stale_share(self) -> Measured | None:
        if self.staleness.weight < _LEAST_FILLS:
            return None
        return posterior_share(_STALENESS_PRIOR, self.staleness.slope, self.staleness.precision)

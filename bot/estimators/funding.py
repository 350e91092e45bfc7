"""The funding that the next settlement will bring, from an OU fit of the announced rate."""

import math
from typing import Final

from msgspec import Struct, field

from bot.domain.events import FundingRate
from bot.domain.units import BP, HOUR, MINUTE, SECOND
from bot.estimators.running import Covariance, Measured, kept

_KEEP: Final = kept(1, half_life=24 * 60)
_LEAST_MINUTES: Final = 60
# An OU fit over n steps finds the rate this many over n less persistent than it is.
_PERSISTENCE_BIAS: Final = 4.0


class Funding(Struct):
    # In bp an hour: as last announced, and as it was a minute ago.
    rate: float | None = None
    earlier: float | None = None
    next_time: int = 0
    # The rate (x) and the rate a minute later (y).
    steps: Covariance = field(default_factory=Covariance)

    def announce(self, funding: FundingRate) -> None:
        if funding.interval_s > 0 and math.isfinite(funding.rate):
            self.rate = funding.rate / BP * (HOUR / SECOND) / funding.interval_s
            self.next_time = funding.next_time

    def add_minute(self) -> None:
        if self.rate is not None and self.earlier is not None:
            self.steps.add(self.earlier, self.rate, _KEEP)
        self.earlier = self.rate

    def forecast(self, now: int) -> Measured | None:
        """In bp an hour. The announced rate stands until it has been seen to revert."""
        if self.rate is None:
            return None
        steps = self.steps
        if steps.weight < _LEAST_MINUTES or not steps.slope:
            return Measured(self.rate, 0.0)
        minutes = max(self.next_time - now, 0) / MINUTE
        persistence = min(max(steps.slope + _PERSISTENCE_BIAS / steps.weight, 0.0), 1.0)
        lasting = math.pow(persistence, minutes)
        shocks = (1 - lasting**2) / (1 - persistence**2) if persistence < 1 else minutes
        return Measured(
            steps.mean_y + (self.rate - steps.mean_y) * lasting,
            math.sqrt(steps.residual_variance * shocks),
        )

"""All that has been learned of one pair, in the form in which it is saved."""

from typing import Final

from msgspec import Struct, field

from bot.domain.units import HOUR, SECONDS_PER_HOUR
from bot.estimators.flow import Flow, FlowFit
from bot.estimators.funding import Funding
from bot.estimators.informed import Informed, InformedFit
from bot.estimators.own_fills import OwnFills
from bot.estimators.prices import PriceSums
from bot.estimators.running import Measured, kept

VERSION: Final = 1
# How fast evidence goes out of date while the market is not being watched.
_PRICES_HALF_LIFE: Final = HOUR
_FLOW_HALF_LIFE: Final = 6 * HOUR
_LEAST_KEPT: Final = 1e-9


class Knowledge(Struct):
    version: int = VERSION
    # Markouts over another horizon are another quantity.
    horizon: int = 0
    # The venue time of the last good books.
    time: int = 0
    prices: PriceSums = field(default_factory=PriceSums)
    flow: Flow = field(default_factory=Flow)
    informed: Informed = field(default_factory=Informed)
    own_fills: OwnFills = field(default_factory=OwnFills)
    funding: Funding = field(default_factory=Funding)
    hedge_funding: Funding = field(default_factory=Funding)

    def age(self, unwatched: int) -> None:
        self.prices.fade(max(kept(unwatched, _PRICES_HALF_LIFE), _LEAST_KEPT))
        for sums in (self.flow, self.informed, self.own_fills):
            sums.fade(max(kept(unwatched, _FLOW_HALF_LIFE), _LEAST_KEPT))

    def measure(self, flow: FlowFit | None, informed: InformedFit | None) -> dict[str, Measured]:
        """Every value that there is evidence for, under its key in [pairs.X.model]."""
        prices = self.prices
        found = {
            "sigma_bp_per_sqrt_s": prices.volatility.sigma(),
            "centre_weight": prices.centre.weight(),
            "stale_loss_share": self.own_fills.stale_share(),
            "funding_bp_per_hour": self.funding.forecast(self.time),
            "hedge_funding_bp_per_hour": self.hedge_funding.forecast(self.time),
            "hedge_sigma_bp_per_sqrt_s": prices.hedge.sigma(),
            "hedge_correlation": prices.hedge.correlation(),
        }
        if flow:
            arrivals, alpha = flow.tail.arrivals, self.own_fills.correct(flow.line.alpha)
            found["arrivals_per_hour"] = Measured(
                arrivals.value * SECONDS_PER_HOUR, arrivals.error * SECONDS_PER_HOUR
            )
            found["reach_bp"] = flow.tail.reach
            found["adverse_selection_bp"] = Measured(max(alpha.value, 0.0), alpha.error)
            found["adverse_selection_slope"] = flow.line.slope
        if informed:
            found["informed_fraction"] = informed.fraction
            found["informed_move_bp"] = informed.move
        if premium := prices.premium.fit():
            found["premium_mean_bp"] = premium.mean
            found["premium_sigma_bp_per_sqrt_s"] = premium.sigma
            found["premium_half_life_s"] = premium.half_life
        return {key: measured for key, measured in found.items() if measured is not None}

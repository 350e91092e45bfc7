"""w: the share of its gap to the reference that the DEX mid really goes on to close."""

from typing import Final

from msgspec import Struct, field

from bot.estimators.running import Covariance, Measured

CLOSING_S: Final = 5
LEAST_GAPS: Final = 60
# Where the mids never part there is nothing to learn from, and nothing lost by trusting the CEX.
_PRIOR: Final = Measured(1.0, 0.5)


class CentreWeight(Struct):
    # The gap (x), and the DEX mid's move over the next CLOSING_S (y), in bp, once a second.
    closings: Covariance = field(default_factory=Covariance)

    def weight(self) -> Measured | None:
        if self.closings.weight < LEAST_GAPS:
            return None
        return self.closings.share(_PRIOR, overlap=CLOSING_S)

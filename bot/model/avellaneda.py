"""The quotes of Avellaneda and Stoikov (2008), as a baseline to compare with."""

import math


def avellaneda_depths(
    inventory: float, *, risk: float, sigma: float, reach: float, time_left: float
) -> tuple[float, float]:
    """The bid's and the ask's depth from the mid, in the units of `sigma` and `reach`."""
    variance_charge = risk * sigma**2 * time_left
    patience = math.log1p(risk * reach) / risk if risk else reach
    half_spread = variance_charge / 2 + patience
    return half_spread + inventory * variance_charge, half_spread - inventory * variance_charge

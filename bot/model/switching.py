"""The exact entry and exit edges, when the loss share ξ is an Ornstein–Uhlenbeck process."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import root

from bot.model.gate import band_width
from bot.model.optimum import Floats


def best_band(
    *, profit_rate: float, xi_sigma: float, speed: float, mean: float, switch_cost: float
) -> tuple[float, float]:
    """The edges that earn most, at `profit_rate`·(1 − ξ) while in and `switch_cost` a round trip.

    Between the edges, the value of being in over being out solves the process's Poisson
    equation. It falls by the switch cost from one edge to the other, and is flat at both.
    """
    half_width = band_width(xi_sigma, switch_cost, profit_rate) / 2

    def misfit(log_half_widths: Floats) -> list[float]:
        below, above = half_width * np.exp(log_half_widths)
        xi = np.linspace(1 - below, 1 + above, 801)
        density = np.exp(-speed * ((xi - mean) ** 2 - (1 - mean) ** 2) / xi_sigma**2)
        earned = cumulative_trapezoid((1 - xi) * density, xi, initial=0)
        fall = 2 * profit_rate / xi_sigma**2 * np.trapezoid(earned / density, xi)
        return [float(earned[-1]) / half_width**2, float(fall) / switch_cost - 1]

    solution = root(misfit, np.zeros(2))
    if not solution.success:
        raise ValueError("no band pays for a switch this costly")
    below, above = half_width * np.exp(solution.x)
    return float(1 - below), float(1 + above)

"""Drawdowns of a PnL with a steady drift and volatility. Any one unit of time and of money."""

import math

import numpy as np
from scipy.optimize import brentq

from bot.model.optimum import Floats

# A path seen only at steps misses its peak, and its trough, by this many step deviations.
_MISSED_BETWEEN_STEPS = 0.5826


def mean_wait(drawdown: float, drift: float, sd: float) -> float:
    """The mean time until the PnL first stands this far below its peak."""
    exponent = 2 * drift * drawdown / sd**2
    if exponent > 700:
        return math.inf
    driftless = (drawdown / sd) ** 2
    if abs(exponent) < 1e-5:
        return driftless
    return driftless * 2 * (math.expm1(exponent) - exponent) / exponent**2


def drawdown_probability(drawdown: float, drift: float, sd: float, horizon: float) -> float:
    """The chance of this drawdown within the horizon. It errs high where the drift is weak."""
    return -math.expm1(-horizon / mean_wait(drawdown, drift, sd)) if drawdown > 0 else 1.0


def drawdown_var(drift: float, sd: float, horizon: float, confidence: float = 0.95) -> float:
    """The drawdown that is not exceeded within the horizon, with this confidence."""
    if sd <= 0:
        return max(-drift, 0.0) * horizon

    def excess(drawdown: float) -> float:
        return drawdown_probability(drawdown, drift, sd, horizon) - (1 - confidence)

    high = sd * math.sqrt(horizon)
    while excess(high) > 0:
        high *= 2
    return float(brentq(excess, 0.0, high, xtol=1e-15 * high))


def simulate_pnl(
    drift: float, sd: float, horizon: float, *, paths: int, steps: int, seed: int
) -> Floats:
    """Paths of the PnL, a row each, from 0."""
    step = horizon / steps
    moves = np.random.default_rng(seed).normal(drift * step, sd * math.sqrt(step), (paths, steps))
    return np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))


def worst_drawdowns(paths: Floats) -> Floats:
    """The largest drawdown of each of `simulate_pnl`'s paths, allowing for moves between steps."""
    seen: Floats = (np.maximum.accumulate(paths, axis=1) - paths).max(axis=1)
    return seen + 2 * _MISSED_BETWEEN_STEPS * float(np.diff(paths).std())

"""The exact optimum with no hedge, for a long run and for a finite horizon."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh_tridiagonal, expm

from bot.model.quotes import Quoting

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Optimum:
    income: float  # risk-adjusted, bp on one lot a second
    bid_depths: Floats  # at q = −q̄ … q̄ − 1

    @property
    def ask_depths(self) -> Floats:
        """At q = −q̄ + 1 … q̄."""
        return self.bid_depths[::-1]


def stationary_optimum(quoting: Quoting, max_lots: int) -> Optimum:
    diagonal, beside = _tridiagonal(quoting, max_lots)
    top = 2 * max_lots
    [eigenvalue] = eigvalsh_tridiagonal(
        diagonal, np.full(top, beside), select="i", select_range=(top, top), tol=1e-13 * beside
    )
    # The eigenvector's tails underflow, so take the ratios of its entries from the limit inward.
    ratio, log_ratios = 0.0, []
    for entry in diagonal[:max_lots]:
        ratio = beside / (eigenvalue - entry - beside * ratio)
        log_ratios.append(np.log(ratio))
    while_short = np.array(log_ratios)
    return Optimum(
        float(eigenvalue) / quoting.decay,
        _depths(quoting, np.concatenate([while_short, -while_short[::-1]])),
    )


def finite_horizon_bid_depths(quoting: Quoting, max_lots: int, time_left: float) -> Floats:
    """Bid depths at q = −q̄ … q̄ − 1, when what is held at the end is valued at the mid."""
    diagonal, beside = _tridiagonal(quoting, max_lots)
    size = len(diagonal)
    matrix = np.diag(diagonal) + beside * (np.eye(size, k=1) + np.eye(size, k=-1))
    # Less its top eigenvalue the matrix gives the same ratios, and cannot overflow.
    matrix -= np.eye(size) * stationary_optimum(quoting, max_lots).income * quoting.decay
    log_values = np.log(np.maximum(expm(matrix * time_left).sum(axis=1), np.finfo(float).tiny))
    return _depths(quoting, -np.diff(log_values))


def _tridiagonal(quoting: Quoting, max_lots: int) -> tuple[Floats, float]:
    lots = np.arange(-max_lots, max_lots + 1, dtype=float)
    return -quoting.decay * quoting.variance_charge * lots**2 / 2, quoting.fill_rate / 2


def _depths(quoting: Quoting, log_ratios: Floats) -> Floats:
    return quoting.base_depth + quoting.market.reach * log_ratios

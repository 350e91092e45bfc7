"""Weighted sums that forget, from which the other estimators are built."""

import math
from typing import NamedTuple

from msgspec import Struct


class Measured(NamedTuple):
    value: float
    error: float


def kept(elapsed: float, half_life: float) -> float:
    """The share of its weight that evidence keeps after this long."""
    return math.exp2(-elapsed / half_life)


class Mean(Struct, array_like=True):
    weight: float = 0.0
    total: float = 0.0

    def add(self, value: float, keep: float) -> None:
        self.weight = self.weight * keep + 1
        self.total = self.total * keep + value

    def fade(self, keep: float) -> None:
        self.weight *= keep
        self.total *= keep

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else 0.0


class Covariance(Struct, array_like=True):
    """Sums over pairs (x, y). `weight` understates their effective count, so errors err wide."""

    weight: float = 0.0
    x: float = 0.0
    y: float = 0.0
    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0

    def add(self, x: float, y: float, keep: float = 1.0) -> None:
        self.weight = self.weight * keep + 1
        self.x = self.x * keep + x
        self.y = self.y * keep + y
        self.xx = self.xx * keep + x * x
        self.xy = self.xy * keep + x * y
        self.yy = self.yy * keep + y * y

    def fade(self, keep: float) -> None:
        self.weight *= keep
        self.x *= keep
        self.y *= keep
        self.xx *= keep
        self.xy *= keep
        self.yy *= keep

    def plus(self, other: "Covariance") -> "Covariance":
        return Covariance(
            self.weight + other.weight,
            self.x + other.x,
            self.y + other.y,
            self.xx + other.xx,
            self.xy + other.xy,
            self.yy + other.yy,
        )

    @property
    def mean_x(self) -> float:
        return self.x / self.weight

    @property
    def mean_y(self) -> float:
        return self.y / self.weight

    @property
    def variance_x(self) -> float:
        return max(self.xx / self.weight - self.mean_x**2, 0.0)

    @property
    def variance_y(self) -> float:
        return max(self.yy / self.weight - self.mean_y**2, 0.0)

    @property
    def covariance(self) -> float:
        return self.xy / self.weight - self.mean_x * self.mean_y

    @property
    def slope(self) -> float:
        """Of y on x; 0 where x never varied."""
        variance = self.variance_x
        return self.covariance / variance if variance > 1e-9 * self.xx / self.weight else 0.0

    @property
    def residual_variance(self) -> float:
        return max(self.variance_y - self.slope * self.covariance, 0.0)

    @property
    def precision(self) -> float:
        """One over the slope's variance, were the pairs independent."""
        return self.weight * self.variance_x / max(self.residual_variance, 1e-9)


def posterior_share(prior: Measured, seen: float, precision: float) -> Measured:
    """A value that lies from 0 to 1, after evidence of this precision."""
    total = precision + prior.error**-2
    value = prior.value + (seen - prior.value) * precision / total
    return Measured(min(max(value, 0.0), 1.0), total**-0.5)

"""When to pull a quote that the price has moved against, and what faster cancels are worth."""

import math
from typing import Final, NamedTuple

from bot.model.quotes import Quoting

DEFAULT_STALENESS: Final = 0.5
_RECOVERY_PER_DECAY: Final = 4.0
_LEAST_INFORMED: Final = 1e-6


class LatencySpend(NamedTuple):
    usd_per_year: float
    latency: float  # seconds


def default_recovery(reach: float) -> float:
    """ρ, per bp: how fast fills recover as quotes are left alone."""
    return _RECOVERY_PER_DECAY / reach


def threshold_terms(
    quoting: Quoting, informed_fraction: float, staleness: float
) -> dict[str, float]:
    """The arguments of the next two. All that a fresh quote loses is put down to the informed."""
    market, depth = quoting.market, quoting.base_depth
    informed = max(informed_fraction, _LEAST_INFORMED)
    return {
        "depth": depth,
        "informed_fraction": informed,
        "informed_move": (market.alpha_at(depth) + market.fee) / informed,
        "recovery": default_recovery(market.reach),
        "staleness": staleness,
    }


def threshold_value(
    threshold: float,
    *,
    depth: float,
    informed_fraction: float,
    informed_move: float,
    recovery: float,
    staleness: float = DEFAULT_STALENESS,
) -> float:
    """The edge kept at this threshold, in bp per fill that an untouched quote would get."""
    edge = depth - informed_fraction * informed_move
    stale_loss = (1 - informed_fraction) * staleness * threshold
    return -math.expm1(-recovery * threshold) * (edge - stale_loss)


def best_threshold(
    *,
    depth: float,
    informed_fraction: float,
    informed_move: float,
    recovery: float,
    staleness: float = DEFAULT_STALENESS,
) -> float:
    """θ, in bp, that maximises `threshold_value`, and never more than the depth.

    Past the depth a quote is on the wrong side of the centre. With no edge to keep it is 0.
    """
    edge = depth - informed_fraction * informed_move
    if edge <= 0:
        return 0.0
    loss_per_bp = (1 - informed_fraction) * staleness
    if loss_per_bp <= 0:
        return depth
    # With y = ρθ the optimum solves e^y − 1 + y = target. Newton closes in from above.
    target = recovery * edge / loss_per_bp
    y = math.log1p(target)
    for _ in range(6):
        y -= (math.expm1(y) + y - target) / (math.exp(y) + 1)
    return min(y / recovery, depth)


def threshold_floor(sigma: float, requotes_per_second: float) -> float:
    """The least θ, in bp, that a budget of this many requotes a second can follow."""
    return sigma / math.sqrt(requotes_per_second) if requotes_per_second > 0 else math.inf


def latency_at(spend: float, base_latency: float, spend_scale: float) -> float:
    """The cancel latency that a yearly spend buys: `spend_scale` dollars halve it."""
    return base_latency / (1 + spend / spend_scale)


def best_latency_spend(stale_loss: float, base_latency: float, spend_scale: float) -> LatencySpend:
    """The spend that minimises itself plus a yearly loss of `stale_loss`·√latency dollars."""
    speed_up = math.pow(stale_loss * math.sqrt(base_latency) / (2 * spend_scale), 2 / 3)
    spend = spend_scale * max(speed_up - 1, 0.0)
    return LatencySpend(spend, latency_at(spend, base_latency, spend_scale))

"""Leaving a market: one quote that reduces the position, at the front of the book."""

from typing import Final

from bot.domain.units import BP
from bot.engine.market.prices import Prices
from bot.engine.strategy.target import DepthParts, QuoteTarget, Situation

_LEAST_THRESHOLD_BP: Final = 0.5
# Leaving may use the requests that are kept in reserve.
_MOST_FLOOR_BP: Final = 10.0


def work_off(situation: Situation, prices: Prices) -> QuoteTarget:
    """Where flow is toxic the deeper fills lose the most, so it joins the best price."""
    outlook, dex = situation.outlook, prices.dex
    learned = outlook.estimates.values.centre_weight
    weight = 1.0 if learned is None else learned
    centre = prices.centre(weight, situation.premium_bp)
    long = situation.lots > 0
    to_best = (dex.ask - centre if long else centre - dex.bid) if dex.mid else 0.0
    depth = max(to_best / centre / BP, 0.0)
    floor = min(outlook.floor_bp(), _MOST_FLOOR_BP)
    return QuoteTarget(
        bids=[] if long else [depth],
        asks=[depth] if long else [],
        cancel_threshold_bp=max(depth / 2, floor, _LEAST_THRESHOLD_BP),
        weight=weight,
        premium_bp=situation.premium_bp,
        bid_parts=None if long else DepthParts(depth),
        ask_parts=DepthParts(depth) if long else None,
    )

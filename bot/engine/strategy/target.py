"""The seam between a strategy and the rest: what it is told, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bot.engine.strategy.outlook import Outlook
from bot.engine.views import Why


@dataclass(frozen=True, slots=True)
class Situation:
    outlook: Outlook
    lots: float
    # Hedges in flight included.
    net_lots: float
    premium_bp: float


class DepthParts(NamedTuple):
    """What a quote's depth is made of, in bp."""

    reach: float
    adverse_selection: float = 0.0
    fee: float = 0.0
    skew: float = 0.0
    carry: float = 0.0
    widening: float = 0.0


@dataclass(slots=True)
class QuoteTarget:
    """It stands until the situation changes: a move of the price alone needs no strategy."""

    # Depths from the centre in bp, nearest first, each for one lot.
    bids: list[float]
    asks: list[float]
    cancel_threshold_bp: float
    # The centre is the DEX's mid, moved by `weight` of its way to the reference plus the premium.
    weight: float = 1.0
    premium_bp: float = 0.0
    # Above 0: the quotes are looked at this often, and not in between.
    refresh_s: float = 0.0
    # Above 0: takers' mean reach, for stepping ahead of a queue where that pays.
    reach_bp: float = 0.0
    # Of each side's first depth.
    bid_parts: DepthParts | None = None
    ask_parts: DepthParts | None = None


Strategy = Callable[[Situation], QuoteTarget | Why]

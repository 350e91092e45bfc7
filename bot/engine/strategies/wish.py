"""The seam between a strategy and the rest: what it is told, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bot.engine.outlook import Outlook
from bot.engine.views import Why


@dataclass(frozen=True, slots=True)
class Situation:
    outlook: Outlook
    lots: float
    # Hedges in flight included.
    net_lots: float
    premium_bp: float


@dataclass(slots=True)
class Wish:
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
    # What the first depth of each side is made of.
    bid_parts: dict[str, float] = field(default_factory=dict)
    ask_parts: dict[str, float] = field(default_factory=dict)


Strategy = Callable[[Situation], Wish | Why]


def parts(
    reach: float,
    adverse_selection: float = 0.0,
    fee: float = 0.0,
    skew: float = 0.0,
    carry: float = 0.0,
    widening: float = 0.0,
) -> dict[str, float]:
    return {
        "reach": reach,
        "adverse_selection": adverse_selection,
        "fee": fee,
        "skew": skew,
        "carry": carry,
        "widening": widening,
    }

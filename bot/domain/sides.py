"""Which venue, and which way."""

from enum import IntEnum, StrEnum
from typing import Final


class Leg(StrEnum):
    DEX = "dex"
    CEX = "cex"


class Side(IntEnum):
    """Its value is the sign that a trade gives to a position."""

    BUY = 1
    SELL = -1

    @property
    def label(self) -> str:
        return "buy" if self is BUY else "sell"

    @property
    def opposite(self) -> "Side":
        return SELL if self is BUY else BUY


# Looking a member up on its enum costs several times a global, which shows on the hot path.
DEX: Final = Leg.DEX
CEX: Final = Leg.CEX
BUY: Final = Side.BUY
SELL: Final = Side.SELL

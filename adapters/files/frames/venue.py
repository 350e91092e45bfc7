"""What the decoders of the venues' messages share."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

from adapters.files.depth import amount
from adapters.files.source import Batch
from adapters.files.text import Warnings
from adapters.files.times import epoch_ns
from bot.domain.events import Trade
from bot.domain.sides import Leg, Side

Message = dict[str, Any]


class Decoder:
    """Appends to `events`. With no `pairs` it surveys: every market, and no costly depth."""

    format: ClassVar[str]
    # Found in the head of a file of this venue's messages.
    signature: ClassVar[re.Pattern[str]]

    def __init__(self, leg: Leg, pairs: Mapping[str, str] | None, warnings: Warnings) -> None:
        self.leg = leg
        self.warnings = warnings
        self.events: Batch = []
        self.depth_updates = 0
        self.surveying = pairs is None
        self._pairs = pairs

    def decode(self, message: Message, heard: int | None, prefix: str) -> None:
        """`heard` is None where the file has no local clock. `prefix` stood before the JSON."""
        raise NotImplementedError

    def pair_of(self, symbol: str) -> str | None:
        market = symbol.upper()
        return market if self._pairs is None else self._pairs.get(market)

    def add_trade(
        self, heard: int, pair: str, at: object, side: Side, price: Any, size: Any, trade_id: object
    ) -> None:
        price, size = amount(price), amount(size)
        if price and size:
            self.events.append(
                Trade(heard, self.leg, pair, epoch_ns(at), side, price, size, str(trade_id))
            )

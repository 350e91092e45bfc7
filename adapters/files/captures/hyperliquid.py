"""Hyperliquid's l2Book, bbo and trades channels."""

import re
from collections.abc import Iterable

from adapters.files.captures.decoder import Decoder, Message
from adapters.files.depth import amount, book_from_levels
from adapters.files.times import epoch_ns
from bot.domain.events import Level
from bot.domain.sides import BUY, SELL

_SIDES = {"B": BUY, "A": SELL}


class Hyperliquid(Decoder):
    format = "Hyperliquid websocket"
    signature = re.compile(r'"channel"\s*:\s*"(l2Book|bbo)"|"channel"\s*:\s*"trades".*?"coin"')

    def decode(self, message: Message, heard: int | None, prefix: str) -> None:
        channel, data = message.get("channel"), message.get("data", {})
        if channel == "trades":
            for trade in data:
                if (pair := self.pair_of(trade["coin"])) is not None:
                    at, side = trade["time"], _SIDES[trade["side"]]
                    time = heard or epoch_ns(at)
                    self.add_trade(time, pair, at, side, trade["px"], trade["sz"], trade["tid"])
        elif channel in ("l2Book", "bbo") and (pair := self.pair_of(data["coin"])) is not None:
            bids, asks = data["levels"] if channel == "l2Book" else ([x] for x in data["bbo"])
            at = epoch_ns(data["time"])
            book = book_from_levels(heard or at, self.leg, pair, at, _levels(bids), _levels(asks))
            self.add_book(book, channel)


def _levels(levels: Iterable[Message | None]) -> tuple[Level, ...]:
    return tuple((amount(level["px"]), amount(level["sz"])) for level in levels if level)

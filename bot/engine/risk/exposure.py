"""A market's position and hedges at one moment."""

from typing import Final, NamedTuple

from bot.engine.config import PairConfig
from bot.engine.portfolio.ledger import Ledger

# Prices and betas move a hedge against what it offsets. This much too many is not taken off.
_DRIFT: Final = 0.02


class Carry(NamedTuple):
    """The net positions, in coins, within which a market hedges the rest of the account."""

    low: float
    high: float

    def part_of(self, net: float) -> float:
        if self.low <= net / (1 + _DRIFT) <= self.high:
            return net
        return min(max(net, self.low), self.high)


NO_CARRY: Final = Carry(0.0, 0.0)


class Exposure:
    """`beta` is the hedge dollars that offset one quoted dollar. It matters only for a proxy.

    The hedge and the net are the market's own: they leave out what it carries for the account.
    """

    def __init__(
        self,
        ledger: Ledger,
        pair: PairConfig,
        beta: float,
        buying: float,
        selling: float,
        carry: Carry | None = None,
    ) -> None:
        price, hedge_per_coin = ledger.quoted.mark, 1.0
        if pair.proxy_hedge:
            hedge_per_coin = beta * price / ledger.hedge_mark if ledger.hedge_mark else 0.0
        elif not price:
            price = ledger.hedge_mark
        position, hedge, carried, to_carry = float(ledger.quoted.size), ledger.hedge_size, 0.0, 0.0
        if carry is not None:
            carried = carry.part_of(position + hedge)
            to_carry = carry.part_of(position + hedge + buying - selling) - carried
            hedge -= carried
        self.position: Final = position
        self.carry: Final = carry
        # In coins: now, and what the hedges in flight will add to that.
        self.carried: Final = carried
        self.to_carry: Final = to_carry
        # These four are in the hedge markets' coins, over all hedge venues.
        self.hedge: Final = hedge
        self.hedge_buying: Final = buying
        self.hedge_selling: Final = selling
        self.hedge_in_flight: Final = buying - selling
        # The hedge coins that offset one quoted coin, or 0.0 where none do.
        self.hedge_per_coin: Final = hedge_per_coin
        self.lots_per_coin: Final = price / pair.lot_usd
        self.lots: Final = self.position * self.lots_per_coin
        # What is certainly unhedged, in the quoted market's coins.
        self.net: Final = self.position + self.in_quoted_coins(hedge)
        self.net_lots: Final = self.net * self.lots_per_coin
        # The same once the hedges in flight have filled.
        self.expected_net_lots: Final = (
            self.net + self.in_quoted_coins(buying - selling) - to_carry
        ) * self.lots_per_coin
        self.carried_lots: Final = carried * self.lots_per_coin

    def in_quoted_coins(self, hedge: float) -> float:
        return hedge / self.hedge_per_coin if self.hedge_per_coin else 0.0

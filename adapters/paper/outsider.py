"""What the owner, or the venue itself, may do to an account behind the bot's back."""

from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from adapters.paper.exchange import Exchange
from bot.domain.commands import Place
from bot.domain.events import Fill, Outcome
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import ZERO


class Outsider:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange

    def trade(self, pair: str, side: Side, size: Decimal, price: Decimal | None = None) -> Fill:
        """A manual trade, at the mark unless a price is given."""
        return self._trade(pair, side, size, price, self._exchange.clearing.taker_fee)

    def deleverage(self, pair: str, size: Decimal) -> Fill:
        """The venue closes part of the position at the mark, with no fee."""
        position = self._exchange.account.position(pair)
        side = SELL if position > 0 else BUY
        return self._trade(pair, side, min(size, abs(position)), None, ZERO)

    def rest_order(
        self, pair: str, side: Side, price: Decimal, size: Decimal, client_id: str = "manual"
    ) -> Outcome:
        leg = self._exchange.terms.leg
        order = Place(0, leg, pair, client_id, side, price, size, post_only=True)
        return self._exchange.execute(order)

    def fill_order(self, client_id: str, size: Decimal | None = None) -> None:
        """A taker trades with one resting order, for all of it unless a size is given."""
        exchange = self._exchange
        order = exchange.orders.by_client_id[client_id]
        market = exchange.markets[order.pair]
        size = min(size or order.size, market.fillable(order))
        if order.rests and size:
            exchange.orders.fill(market, [(order, order.price, size)], exchange.clock.now)

    def remove_order(self, client_id: str, *, silently: bool = True) -> None:
        orders = self._exchange.orders
        orders.close(orders.by_client_id[client_id], silently=silently)

    def deposit(self, amount_usd: Decimal) -> None:
        """A negative amount is a withdrawal."""
        self._exchange.clearing.transfer(amount_usd)

    def change_rules(self, pair: str, **fields: Any) -> None:
        """Alter fields of the market's `Instrument`, and tell nobody."""
        market = self._exchange.markets[pair]
        if market.instrument is None:
            raise LookupError(f"{pair} has no rules yet")
        market.instrument = replace(market.instrument, **fields)

    def _trade(
        self, pair: str, side: Side, size: Decimal, price: Decimal | None, fee: Decimal
    ) -> Fill:
        exchange = self._exchange
        market = exchange.markets[pair]
        if price is None:
            if market.instrument is None or not market.mark:
                raise LookupError(f"{pair} has no price yet")
            price = market.instrument.round_price(market.mark, side)
        now = exchange.clock.now
        fill = exchange.clearing.trade(pair, side, price, size, fee=fee, venue_time=now)
        exchange.orders.drop_spent_reducers(market)
        return fill

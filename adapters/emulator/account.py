"""The money of one emulated account: cross margin, with profit realised as venues do it."""

from collections import deque
from collections.abc import Collection
from decimal import Decimal
from typing import Final

from adapters.emulator.market import Market
from adapters.emulator.records import Execution, Order, Payment
from bot.domain.sides import BUY, Side
from bot.domain.units import ZERO, to_decimal

HISTORY: Final = 50_000
CASH_DECIMALS: Final = 8


class Account:
    def __init__(self, markets: Collection[Market], capital_usd: Decimal) -> None:
        self.wallet = capital_usd
        # What trades, fees and funding have paid in and out; positions are not valued in it.
        self.cash = ZERO
        self.fees = ZERO
        self.funding = ZERO
        self.volume = ZERO
        self.fill_count = 0
        self.executions: deque[Execution] = deque(maxlen=HISTORY)
        self.payments: deque[Payment] = deque(maxlen=HISTORY)
        self.markets = markets

    @property
    def unrealised(self) -> Decimal:
        return sum((market.unrealised for market in self.markets), ZERO)

    @property
    def equity(self) -> Decimal:
        return self.wallet + self.unrealised

    @property
    def free_margin(self) -> Decimal:
        return self.equity - sum(_initial_margin(market) for market in self.markets)

    @property
    def maintenance_margin(self) -> Decimal:
        held = (market for market in self.markets if market.position)
        return sum((abs(market.notional) * _maintenance(market) for market in held), ZERO)

    def can_carry(self, order: Order) -> bool:
        added = _initial_margin(order.market, order) - _initial_margin(order.market)
        return added <= 0 or added <= self.free_margin

    def liquidation_price(self, market: Market) -> Decimal | None:
        """With every other price as it is. None where no price would do it."""
        if not market.position:
            return None
        exposure = market.position - abs(market.position) * _maintenance(market)
        price = market.mark - (self.equity - self.maintenance_margin) / exposure
        return price if price > 0 else None

    def book_execution(self, execution: Execution) -> None:
        market, side = execution.order.market, execution.order.side
        before, value = market.position, execution.price * execution.size
        market.position = after = before + side * execution.size
        market.traded_ms = execution.time_ms
        if not after:
            market.entry_price = ZERO
        elif before * after <= 0:
            market.entry_price = execution.price
        elif before * side > 0:
            market.entry_price = (abs(before) * market.entry_price + value) / abs(after)
        self.wallet += execution.realised - execution.fee
        self.cash -= side * value + execution.fee
        self.fees += execution.fee
        self.volume += value
        self.fill_count += 1
        self.executions.append(execution)

    def book_payment(self, payment: Payment) -> None:
        self.wallet += payment.amount
        if payment.market:
            self.cash += payment.amount
            self.funding += payment.amount
        self.payments.append(payment)


def realised_by(market: Market, side: Side, price: Decimal, size: Decimal) -> Decimal:
    closed = min(size, market.reducible(side))
    return round(closed * -side * (price - market.entry_price), CASH_DECIMALS) + ZERO


def _maintenance(market: Market) -> Decimal:
    return to_decimal(market.rules.maintenance_margin)


def _initial_margin(market: Market, *extra: Order) -> Decimal:
    """For the position as it would be if one side's orders all filled."""
    long = short = market.position
    for order in (*market.orders.values(), *extra):
        if order.side is BUY:
            long += order.left
        else:
            short -= order.left
    return max(long, -short) * market.mark / market.leverage

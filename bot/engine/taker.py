"""Immediate orders with a price cap, for hedging and for closing. Failures slow it down."""

from decimal import Decimal
from typing import Final

from bot.domain.commands import Request
from bot.domain.events import Refused
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import BP, MILLISECOND, SECOND
from bot.engine.budget import Priority
from bot.engine.feed import Feed
from bot.engine.order import REJECTED, UNKNOWN, Order
from bot.engine.orders import Orders
from bot.engine.outbox import Alarm, Backoff, Deferred, Outbox

_EMPTY_TRIES: Final = 3


class Taker:
    """`review` is asked for whenever there is news of an order, or a wait is over."""

    def __init__(self, feed: Feed, outbox: Outbox, review: Deferred) -> None:
        self.slippage_bp = 0.0
        # Why the last orders came to nothing, until one fills or none is needed.
        self.trouble = ""
        self._feed = feed
        self._outbox = outbox
        self._review = review
        self._alarm = Alarm(outbox, review.ask)
        self._backoff = Backoff(250 * MILLISECOND, 5 * SECOND)

    def can_trade(self, coins: float) -> bool:
        """Whether it is large enough for the venue."""
        return self._terms(coins) is not None

    def trade(self, orders: Orders, coins: float, *, reduce_only: bool) -> bool:
        """Whether an order went out. `coins` is signed."""
        now, terms, rules = self._outbox.now, self._terms(coins), self._feed.instrument
        if terms is None:
            if now >= self._backoff.until and not orders.unsettled:
                self.trouble, self._backoff.failures = "", 0
            return False
        if self._feed.check(now) is not None or rules is None or not rules.active:
            return False
        free_at = max(self._backoff.until, orders.gateway.free_at(Request.PLACE, Priority.HEDGE))
        if free_at > now:
            self._alarm.set(free_at)
            return False
        side, price, size = terms
        orders.place(side, price, size, post_only=False, reduce_only=reduce_only)
        return True

    def on_change(self, order: Order, refusal: Refused | None) -> None:
        if order.state is UNKNOWN:
            self.trouble = "an order got no answer"
        elif order.ended and order.state is not REJECTED and order.final_size:
            self.trouble, self._backoff.failures = "", 0
        elif order.ended:
            self._backoff.fail(self._outbox.now)
            if refusal is not None:
                self.trouble = f"an order was refused ({refusal.reason})"
            elif self._backoff.failures >= _EMPTY_TRIES:
                self.trouble = f"nothing fills within {self.slippage_bp:g} bp of the best price"
        self._review.ask()

    def _terms(self, coins: float) -> tuple[Side, Decimal, Decimal] | None:
        feed, rules = self._feed, self._feed.instrument
        if not coins or rules is None:
            return None
        side = BUY if coins > 0 else SELL
        best = feed.ask if side is BUY else feed.bid
        if not 0 < best < 1e300:
            return None
        price = rules.round_price(best * (1 + side * self.slippage_bp * BP), side)
        size = rules.round_size(abs(coins))
        # Venues differ in the price at which they judge the minimum.
        lowest = min(price, rules.round_price(best, BUY))
        return (side, price, size) if rules.is_large_enough(size, lowest) else None

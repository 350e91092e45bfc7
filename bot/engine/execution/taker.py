"""Immediate orders with a price cap, for hedging and for closing. Failures slow it down."""

import math
from typing import Final

from bot.domain.commands import Request
from bot.domain.events import Reason, Refused
from bot.domain.sides import BUY, SELL
from bot.domain.units import BP, MILLISECOND, SECOND
from bot.engine.execution.order import REJECTED, UNKNOWN, Order
from bot.engine.execution.orders import Orders
from bot.engine.market.feed import Feed
from bot.engine.outbox import Alarm, Backoff, Deferred, Outbox
from bot.engine.venue.budget import Priority

_EMPTY_TRIES: Final = 3


class Taker:
    """`review` is asked for whenever there is news of an order, or a wait is over."""

    def __init__(self, feed: Feed, outbox: Outbox, review: Deferred) -> None:
        self.slippage_bp = 0.0
        # What the market is worth, and the share by which no order may stray from that.
        self.fair_price = 0.0
        self.band = 1.0
        # Why the last orders came to nothing, until one fills or none is needed.
        self.trouble = ""
        self.lacks_margin = False
        self._feed = feed
        self._outbox = outbox
        self._review = review
        self._alarm = Alarm(outbox, review.ask)
        self._backoff = Backoff(250 * MILLISECOND, 5 * SECOND)

    def least_coins(self) -> float:
        """The smallest order that the venue takes, at any price that we might give it."""
        rules = self._feed.instrument
        if rules is None or not self.fair_price:
            return 0.0
        lowest = min(self.fair_price, self._feed.bid or math.inf) * (1 - self.slippage_bp * BP)
        return float(rules.least_size(lowest))

    def is_dust(self, coins: float) -> bool:
        return not coins or abs(coins) < self.least_coins() * (1 - 1e-9)

    def trade(self, orders: Orders, coins: float, *, reduce_only: bool) -> bool:
        """Whether an order went out. `coins` is signed."""
        now, feed, rules = self._outbox.now, self._feed, self._feed.instrument
        if self.is_dust(coins):
            if self.trouble and now >= self._backoff.until and not orders.unsettled:
                self._recover()
            return False
        if feed.check(now) is not None or rules is None or not rules.active:
            return False
        side, best = (BUY, feed.ask) if coins > 0 else (SELL, feed.bid)
        worst = self.fair_price * (1 + side * self.band)
        if not side * best <= side * worst or not best:
            self.trouble = f"nobody trades within {self.band / BP:g} bp of {self.fair_price:g}"
            return False
        free_at = max(self._backoff.until, orders.gateway.free_at(Request.PLACE, Priority.HEDGE))
        if free_at > now:
            self._alarm.set(free_at)
            return False
        limit = side * min(side * best * (1 + side * self.slippage_bp * BP), side * worst)
        price, size = rules.round_price(limit, side), rules.round_size(abs(coins))
        orders.place(side, price, size, post_only=False, reduce_only=reduce_only)
        return True

    def on_change(self, order: Order, refusal: Refused | None) -> None:
        if order.state is UNKNOWN:
            self.trouble = "an order got no answer"
        elif order.ended and order.state is not REJECTED and order.final_size:
            self._recover()
        elif order.ended:
            self._backoff.fail(self._outbox.now)
            if refusal is not None:
                self.trouble = f"an order was refused ({refusal.reason})"
                self.lacks_margin = refusal.reason is Reason.MARGIN
            elif self._backoff.failures >= _EMPTY_TRIES:
                self.trouble = f"nothing fills within {self.slippage_bp:g} bp of the best price"
        self._review.ask()

    def _recover(self) -> None:
        self.trouble, self.lacks_margin, self._backoff.failures = "", False, 0

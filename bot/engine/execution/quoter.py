"""Turns the difference between the quotes that are wanted and those that rest into commands."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Final

from bot.domain.commands import Request
from bot.domain.events import Reason, Refused
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import BP, MILLISECOND, SECOND
from bot.engine.context import Backoff, Context, Deferred, Timer
from bot.engine.execution.own_orders import OwnOrderFilter
from bot.engine.execution.pricing import quote_ticks
from bot.engine.pricing.prices import Prices
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.risk.limits import QuoteLimits
from bot.engine.strategy.policy import QuoteTarget
from bot.engine.venues.budget import Priority
from bot.engine.venues.order import FILLED, OPEN, Order
from bot.engine.venues.orders import Orders
from bot.engine.venues.session import VenueSession

_PLACE: Final = Request.PLACE
_AMEND: Final = Request.AMEND
_QUOTE: Final = Priority.QUOTE
# A quote that reduces the position may use more of the budget than other quotes.
_REDUCING: Final = Priority.READ

# A change of the wanted offset is worth a request from this share of it, or from the threshold.
_OFFSET_TOLERANCE: Final = 0.05
_LEAST_TOLERANCE_BP: Final = 0.02
# Shares of a full quote: what drift may add to one that rests, the least worth sending towards
# the position limit, and the sizes below and above which one is renewed.
_SIZE_SLACK: Final = 0.002
_SLIVER: Final = 0.05
_WORN: Final = 0.25
_SWOLLEN: Final = 1.05

_REQUOTING: Final = Cause(ReasonCode.REQUOTING, "an order is on its way")
_BUDGET: Final = Cause(ReasonCode.BUDGET, "the request budget is spent for now")
_OUT_OF_BAND: Final = Cause(ReasonCode.PRICE_BAND, "the wanted price is too far from the reference")
_TOO_SMALL: Final = Cause(ReasonCode.TOO_SMALL, "the order would be below the venue's minimum")
_NOT_WANTED: Final = Cause(ReasonCode.REDUCING, "only the other side reduces the position")


class Ladder:
    """One side's quotes, nearest first. An order that we want gone is no longer among them."""

    def __init__(self, side: Side) -> None:
        self.side: Final = side
        self.sign: Final = float(side)
        self.quotes: Final[list[Order | None]] = []
        self.backoff: Final = Backoff(100 * MILLISECOND, 2 * SECOND)
        self.refusal = _REQUOTING
        # Why there is no first quote, if there is none.
        self.out = _REQUOTING


class Quoter:
    """`ioc_changed` hears of the immediate orders, which share `orders` with the quotes."""

    def __init__(
        self,
        pair: str,
        session: VenueSession,
        prices: Prices,
        context: Context,
        review: Deferred,
        ioc_changed: Callable[[Order, Refused | None], None],
    ) -> None:
        self.orders: Final = Orders(pair, session.gateway, session, context, self._on_change)
        self.bids: Final = Ladder(BUY)
        self.asks: Final = Ladder(SELL)
        self.own_orders: Final = OwnOrderFilter(prices.quoted)
        # The quotes that the venue has confirmed, and that are still on its book.
        self.resting: Final[dict[str, Order]] = {}
        self.target: QuoteTarget | None = None
        self._limits: QuoteLimits | None = None
        self._fair = 0.0
        self._gateway = session.gateway
        self._book_shows_ours = session.gateway.capabilities.book_shows_our_orders
        self._prices = prices
        self._context = context
        self._review = review
        self._ioc_changed = ioc_changed
        self._again = Deferred(context, self._requote_unless_on_a_clock)
        self._timer = Timer(context, self._requote_if_current)
        # While the fair value stays between these, a book asks for nothing.
        self._low = 0.0
        self._high = math.inf
        self._waiting = False
        self._next_refresh = 0
        self._absent_since = context.now
        self._absent_ns = 0

    def absent_ns(self) -> int:
        """All the time so far with no quote on the book."""
        return self._absent_ns + (0 if self.resting else self._context.now - self._absent_since)

    def fair_value(self) -> float:
        """With no target, this is the value that the last quotes were priced on."""
        return self._fair if self.target is None else self.target.fair_value.price()

    def follow(self, target: QuoteTarget, limits: QuoteLimits) -> None:
        self.target, self._limits = target, limits
        if self._context.now >= self._next_refresh or not target.refresh_s:
            self._requote_if_current()
            return
        for ladder in (self.bids, self.asks):
            limit = limits.of(ladder.side)
            if sum(order.leaves for order in ladder.quotes if order) > limit.room(self._fair):
                self._pull_side(ladder, limit.cause)

    def pull(self, cause: Cause) -> None:
        self.target = None
        self._pull_side(self.bids, cause)
        self._pull_side(self.asks, cause)

    def on_prices(self) -> None:
        """This is the hot path, and most books end at the comparison."""
        target = self.target
        if target is not None:
            fair = target.fair_value.price()
            if not self._low <= fair <= self._high:
                self._requote(fair)

    def _requote_if_current(self) -> None:
        # While a review is pending, the target and the limits may be those from before a fill.
        if not self._review.asked:
            self._requote(self.fair_value())

    def _requote_unless_on_a_clock(self) -> None:
        if self.target is not None and (self._waiting or not self.target.refresh_s):
            self._requote_if_current()

    def _requote(self, fair: float) -> None:
        target, limits = self.target, self._limits
        if target is None or limits is None:
            return
        rising, self._fair = fair > self._fair, fair
        self._low, self._high, self._waiting = 0.0, math.inf, False
        # The side that the move runs into goes first.
        self._fit(self.asks if rising else self.bids, target, limits)
        self._fit(self.bids if rising else self.asks, target, limits)
        if target.refresh_s:
            self._low, self._high = 0.0, math.inf
            if self._context.now >= self._next_refresh:
                self._next_refresh = self._context.now + round(target.refresh_s * SECOND)
            self._timer.set(self._next_refresh)

    def _fit(self, ladder: Ladder, target: QuoteTarget, limits: QuoteLimits) -> None:
        quotes, fair, book = ladder.quotes, self._fair, self._prices.quoted
        if ladder.side is BUY:
            offsets, limit, to_opposite = target.bids, limits.buying, fair - book.ask
            lots, best, queue = target.bid_lots, book.bid, book.bid_size
        else:
            offsets, limit, to_opposite = target.asks, limits.selling, book.bid - fair
            lots, best, queue = target.ask_lots, book.ask, book.ask_size
        if len(quotes) != len(offsets):
            self._resize(ladder, len(offsets))
        if not offsets and target.empty_because is not None:
            ladder.out = target.empty_because
        move, to_opposite, ahead = target.requote_threshold_bp * BP, to_opposite / fair / BP, 0.0
        for level in range(len(offsets)):
            order, offset = quotes[level], offsets[level]
            full = limits.order_usd / fair * (lots[level] if lots else 1.0)
            away = target.chase_threshold_bp * BP or move
            if away > move and order is not None and queue and order.level == best:
                # Chasing gives up our place in the queue, which is worth more the longer that is.
                away *= 1 + queue / (queue + full)
            fall, rise = (move, away) if ladder.side is BUY else (away, move)
            if offset <= to_opposite:
                # The opposite price holds this quote back, so each book may change it.
                offset, self._low = to_opposite, math.inf
            if (
                order is None
                or not -fall * order.fair <= fair - order.fair <= rise * order.fair
                or not _has_offset(order, offset, move)
                or not _is_well_sized(order, full, limit.room(fair) - ahead)
            ):
                order = self._renew(ladder, level, offset, full, ahead, target, limits)
                quotes[level] = order
            if order is not None:
                ahead += order.leaves
                low, high = order.fair * (1 - fall), order.fair * (1 + rise)
                self._low = low if low > self._low else self._low
                self._high = high if high < self._high else self._high

    def _renew(
        self,
        ladder: Ladder,
        level: int,
        offset: float,
        full: float,
        ahead: float,
        target: QuoteTarget,
        limits: QuoteLimits,
    ) -> Order | None:
        """The order that holds this level from now on. `ahead` is the size in front of it."""
        old, side, fair, limit = (
            ladder.quotes[level],
            ladder.side,
            self._fair,
            limits.of(ladder.side),
        )
        book = self._prices.quoted
        rules, wanted = book.instrument, fair * (1 - ladder.sign * offset * BP)
        reference = self._prices.reference_price()
        if rules is None or not limits.allows_price(wanted, reference):
            return self._leave_empty(ladder, level, _OUT_OF_BAND)
        grids = rules.grids
        grid, ticks = quote_ticks(side, wanted, grids, book, target.reach_bp, full)
        level_price = grid.value(ticks)
        if not limits.allows_price(level_price, reference):
            return self._leave_empty(ladder, level, _OUT_OF_BAND)
        room = limit.room(level_price if level_price > fair else fair) - ahead
        if old is not None and old.level == level_price and _is_well_sized(old, full, room):
            return old.priced_on(fair, offset)
        if old is not None and old.state is OPEN and not self._can_amend(old):
            return self._wait(ladder, level)
        if room < _SLIVER * full and (room <= 0 or not limits.reduce_only):
            return self._leave_empty(ladder, level, limit.cause)
        steps = grids.steps_in(full if full < room else room)
        price, size = grid.exact(ticks), grids.sizes.exact(steps)
        if not rules.is_large_enough(size, price):
            return self._leave_empty(ladder, level, limit.cause if room < full else _TOO_SMALL)
        unconfirmed = old is not None and old.state is not OPEN and old.leaves <= room
        if old is not None and unconfirmed and ladder.sign * (level_price - old.level) > 0:
            # It is too far out, not too near, so it is amended once it has been confirmed.
            self._waiting = True
            return old
        # Orders on their way out may still fill, so they keep their room until they are settled.
        if self.orders.leaves(side) - ahead + grids.sizes.value(steps) > room + 1e-9 * full:
            return self._wait(ladder, level)
        new = self._send(ladder, level, price, size, reduce_only=limits.reduce_only)
        if new is not None and self._book_shows_ours:
            self.own_orders.add(new)
        return None if new is None else new.priced_on(fair, offset)

    def _can_amend(self, order: Order) -> bool:
        """A quote that the book has gone through has filled, and an amend would be wasted."""
        book = self._prices.quoted
        rests = order.level < book.ask if order.side is BUY else order.level > book.bid
        return rests and self._gateway.budget.amends

    def _send(
        self, ladder: Ladder, level: int, price: Decimal, size: Decimal, *, reduce_only: bool
    ) -> Order | None:
        old, orders, now = ladder.quotes[level], self.orders, self._context.now
        priority = _REDUCING if reduce_only else _QUOTE
        if old is not None:
            if old.state is OPEN and self._gateway.free_at(_AMEND, priority) <= now:
                return orders.amend(old, price, size, reduce_only=reduce_only)
            return self._wait(ladder, level)
        if orders.count_on_book(ladder.side) >= len(ladder.quotes):
            return self._wait(ladder, level)
        free_at, retry_at = self._gateway.free_at(_PLACE, priority), ladder.backoff.until
        if free_at > now or retry_at > now:
            self._timer.set(max(free_at, retry_at))
            return self._leave_empty(ladder, level, _BUDGET if free_at > now else ladder.refusal)
        if not level:
            ladder.out = _REQUOTING
        return orders.place(ladder.side, price, size, post_only=True, reduce_only=reduce_only)

    def _wait(self, ladder: Ladder, level: int) -> Order | None:
        """The level is tried again on the next news of an order."""
        self._waiting = True
        return self._leave_empty(ladder, level, _REQUOTING)

    def _leave_empty(self, ladder: Ladder, level: int, cause: Cause) -> Order | None:
        order = ladder.quotes[level]
        if order is not None:
            self.orders.cancel(order)
        if not level:
            ladder.out = cause
        return None

    def _resize(self, ladder: Ladder, levels: int) -> None:
        while len(ladder.quotes) > levels:
            self._leave_empty(ladder, len(ladder.quotes) - 1, _NOT_WANTED)
            ladder.quotes.pop()
        ladder.quotes.extend([None] * (levels - len(ladder.quotes)))

    def _pull_side(self, ladder: Ladder, cause: Cause) -> None:
        self._resize(ladder, 0)
        ladder.out = cause

    def _on_change(self, order: Order, refusal: Refused | None) -> None:
        if not order.post_only:
            self._ioc_changed(order, refusal)
            self._again.ask()
            return
        if order.state is OPEN:
            if not self.resting:
                self._absent_ns = self.absent_ns()
            self.resting[order.client_id] = order
        elif not order.on_book and order.client_id in self.resting:
            del self.resting[order.client_id]
            self._absent_since = self._context.now
        if order.ended:
            self._on_end(self.bids if order.side is BUY else self.asks, order, refusal)
        if self._waiting:
            self._again.ask()

    def _on_end(self, ladder: Ladder, order: Order, refusal: Refused | None) -> None:
        if order.state is FILLED or (order.pending_cancel and refusal is None):
            ladder.backoff.reset()
        if order.pending_cancel or order not in ladder.quotes:
            return
        level = ladder.quotes.index(order)
        if order.state is FILLED:
            # The level behind it was priced as if this had happened.
            del ladder.quotes[level]
            ladder.quotes.append(None)
        else:
            ladder.quotes[level] = None
            if refusal is None or refusal.reason is not Reason.UNKNOWN_ORDER:
                why = refusal.reason.value if refusal else "the venue removed the order"
                ladder.refusal = Cause(ReasonCode.REFUSED, f"the last quote was refused: {why}")
                ladder.backoff.fail(self._context.now)
        # A fill that is still on its way will change the target, so the requote waits for that.
        if not order.leaves:
            self._again.ask()


def _has_offset(order: Order, offset: float, move: float) -> bool:
    change = abs(offset - order.offset)
    return change <= _LEAST_TOLERANCE_BP or change <= min(
        _OFFSET_TOLERANCE * abs(offset), move / BP
    )


def _is_well_sized(order: Order, full: float, room: float) -> bool:
    size = order.leaves
    if size > room + _SIZE_SLACK * full or size > _SWOLLEN * full:
        return False
    return size >= _WORN * (full if full < room else room)

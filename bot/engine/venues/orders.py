"""Our orders in one market, each followed until the venue's word on it is in our books."""

from collections import deque
from collections.abc import Callable
from decimal import Decimal
from typing import Final, Protocol

from bot.domain.commands import Amend, Cancel, Place, QueryInstrument, QueryOrder, Request
from bot.domain.events import (
    Accepted,
    Fill,
    OrderFound,
    OrderStatus,
    OrderUpdate,
    Outcome,
    Reason,
    Refused,
)
from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import MILLISECOND, NEVER, SECOND, ZERO, to_ns
from bot.engine.context import Context, Timer
from bot.engine.venues.budget import Priority
from bot.engine.venues.gateway import Gateway
from bot.engine.venues.order import (
    CANCELLED,
    FILLED,
    OFF_BOOK,
    OPEN,
    REJECTED,
    SENT,
    UNKNOWN,
    Order,
    State,
)

# How far a venue's look-ups may trail its matching engine.
LOOKUP_LAG_NS: Final = 3 * SECOND

_STATES: Final = {
    OrderStatus.OPEN: OPEN,
    OrderStatus.FILLED: FILLED,
    OrderStatus.CANCELLED: CANCELLED,
    OrderStatus.REJECTED: REJECTED,
}
_ANSWER_NS: Final = 2 * SECOND
# A cancelled quote blocks nothing while its last update is awaited, so there is no expedite.
_LAST_UPDATE_NS: Final = 6 * SECOND
_FIRST_RETRY_NS: Final = 250 * MILLISECOND
_LONGEST_RETRY_NS: Final = 4 * SECOND
_MISSING_FILLS_NS: Final = 30 * SECOND
_RELOAD_RULES_NS: Final = 5 * SECOND
_ENDED_KEPT: Final = 512
_CANCELS_BEFORE_ALERT: Final = 3


def _retry_ns(attempts: int) -> int:
    return min(_FIRST_RETRY_NS << min(max(attempts - 1, 0), 8), _LONGEST_RETRY_NS)


class Checks(Protocol):
    """An order's fate can call for a look at the account before the routine one."""

    def check_books(self, time: int) -> None: ...

    def check_books_urgently(self, time: int) -> None:
        """A hedge waits for this check, so the request budget does not delay it."""

    def check_margin(self, time: int) -> None: ...


class Orders:
    """`changed(order, refusal)` is called whenever an order's state has moved.

    An order is *working* until it has ended and all its fills are in the books.
    """

    def __init__(
        self,
        pair: str,
        gateway: Gateway,
        checks: Checks,
        context: Context,
        changed: Callable[[Order, Refused | None], None],
    ) -> None:
        self.pair = pair
        self.gateway = gateway
        self._checks = checks
        self.working: dict[str, Order] = {}
        # A list of open orders may be older than our news of these.
        self.recently_ended: deque[str] = deque(maxlen=_ENDED_KEPT)
        self.sent = 0
        self._venue = gateway.venue
        self._context = context
        self._changed = changed
        self._timer = Timer(context, self.retry_overdue)
        self._reload_rules_at = 0
        # Thrown out before their outcome came, which may be a refusal that counts itself.
        self._thrown_out: deque[str] = deque(maxlen=8)

    def leaves(self, side: Side) -> float:
        """The size that orders on this side may yet add to the position."""
        size = 0.0
        for order in self.working.values():
            if order.side is side:
                size += order.leaves
        return size

    def taking(self, side: Side) -> float:
        """The part of that in immediate orders."""
        orders = self.working.values()
        return sum(
            (each.leaves for each in orders if each.side is side and not each.post_only), 0.0
        )

    def count_on_book(self, side: Side) -> int:
        """The orders on this side that rest, or may."""
        count = 0
        for order in self.working.values():
            if order.on_book and order.side is side:
                count += 1
        return count

    def in_flight(self) -> float:
        """The same for both sides, signed."""
        return self.leaves(BUY) - self.leaves(SELL) if self.working else 0.0

    def place(
        self, side: Side, price: Decimal, size: Decimal, *, post_only: bool, reduce_only: bool
    ) -> Order:
        order = self._track(side, price, size, post_only=post_only)
        number, client_id = self._context.request_id(), order.client_id
        self.gateway.send(
            Place(
                number, self._venue, self.pair, client_id, side, price, size, post_only, reduce_only
            ),
            self._on_placed,
        )
        return order

    def amend(self, old: Order, price: Decimal, size: Decimal, *, reduce_only: bool) -> Order:
        side, number = old.side, self._context.request_id()
        new = self._track(side, price, size, post_only=True)
        old.pending_cancel, old.cancel_due = True, new.sent_at + _ANSWER_NS
        old_id, new_id = old.client_id, new.client_id
        self.gateway.send(
            Amend(number, self._venue, self.pair, old_id, new_id, side, price, size, reduce_only),
            self._on_amended,
        )
        return new

    def cancel(self, order: Order) -> None:
        """Now, or as soon as the venue allows; and again until it is confirmed."""
        order.pending_cancel = True
        if not order.on_book:
            return
        now = self._context.now
        order.cancel_due = self.gateway.free_at(Request.CANCEL, Priority.CANCEL)
        if order.cancel_due > now + SECOND or order.cancels >= _CANCELS_BEFORE_ALERT:
            detail = "a quote cannot be cancelled for now, and may be filled at a stale price"
            self._context.alert("quotes_exposed", detail, self.pair, self._venue, "error")
        if order.cancel_due > now:
            self._timer.set(order.cancel_due)
            return
        order.cancels += 1
        order.cancelled_unconfirmed = order.state is SENT
        order.cancel_due = now + max(_retry_ns(order.cancels), SECOND)
        cancel = Cancel(self._context.request_id(), self._venue, self.pair, order.client_id)
        self.gateway.send(cancel, self._on_cancelled)

    def on_update(self, update: OrderUpdate) -> None:
        order = self.working.get(update.client_id)
        if order is not None:
            state = _STATES[update.status]
            if state is OPEN:
                self._confirm(order)
                return
            if state is REJECTED and order.state is OPEN:
                # Some venues accept a post-only order that would cross, and then throw it out.
                self.gateway.count_refusal(Reason.WOULD_CROSS)
            elif state is REJECTED and order.state is SENT and order.post_only:
                self._thrown_out.append(order.client_id)
            self._end(order, state, update.filled)

    def on_fill(self, fill: Fill, order: Order) -> None:
        order.filled += fill.size
        order.recount()
        if order.ended:
            self._forget_if_settled(order)
        elif order.filled >= order.size:
            self._end(order, FILLED, order.filled)

    def query_status(self, order: Order) -> None:
        """Ask the venue what became of it."""
        moved = order.move(UNKNOWN)
        if not order.ended and not order.lookups:
            self._look_up(order)
        if moved:
            if not order.post_only:
                # From then on the venue's fills and position show all that it can ever do.
                order.expires_at = self._lapses_at(order)
                self._checks.check_books_urgently(order.expires_at)
            self._changed(order, None)

    def retry_overdue(self) -> None:
        """Repeat each cancel and look-up that is overdue."""
        now = self._context.now
        for order in list(self.working.values()):
            if order.ended or order.expires_at <= now:
                self._checks.check_books(now + SECOND)
            if order.ended:
                continue
            if order.on_book and order.cancel_due <= now:
                self.cancel(order)
            if order.state is SENT and now - order.sent_at > _ANSWER_NS:
                self.query_status(order)
            elif order.lookup_due <= now:
                self._look_up(order)

    def expedite(self) -> None:
        """Somebody waits for the last word on our cancelled orders, so it is asked for sooner."""
        for order in self.working.values():
            if order.state is OFF_BOOK:
                order.lookup_due = min(order.lookup_due, self._context.now + SECOND // 2)

    def expire(self, reconciled_from: int) -> None:
        """The positions agree, so the fills that lapsed orders still wait for do not exist."""
        for order in list(self.working.values()):
            if order.expires_at <= reconciled_from:
                if order.move(CANCELLED):
                    order.final_size = order.filled
                del self.working[order.client_id]
                order.leaves = 0.0
                self._changed(order, None)

    def _track(self, side: Side, price: Decimal, size: Decimal, *, post_only: bool) -> Order:
        context = self._context
        order = Order(context.client_ids.next(), side, price, size, post_only, context.now)
        self.working[order.client_id] = order
        self.sent += 1
        return order

    def _lapses_at(self, order: Order) -> int:
        lifetime_s = self.gateway.capabilities.lifetime_s(post_only=order.post_only)
        return order.sent_at + to_ns(lifetime_s) + LOOKUP_LAG_NS

    def _confirm(self, order: Order) -> None:
        if not order.post_only:
            self._leave_book(order, SECOND)
        elif order.move(OPEN):
            order.lookup_due, order.lookups, order.misses = NEVER, 0, 0
            if order.cancel_due <= self._context.now:
                self.cancel(order)
            self._changed(order, None)

    def _leave_book(self, order: Order, patience_ns: int) -> None:
        if order.move(OFF_BOOK):
            order.lookup_due = self._context.now + patience_ns
            self._changed(order, None)

    def _end(
        self, order: Order, state: State, filled: Decimal, refusal: Refused | None = None
    ) -> None:
        if order.move(state):
            order.final_size = filled
            order.recount()
            order.expires_at = self._context.now + _MISSING_FILLS_NS
            self.recently_ended.append(order.client_id)
            self._forget_if_settled(order)
            self._changed(order, refusal)

    def _forget_if_settled(self, order: Order) -> None:
        if not order.leaves:
            del self.working[order.client_id]

    def _on_placed(self, place: Place, outcome: Outcome) -> None:
        self._on_new_order(place.client_id, outcome)

    def _on_amended(self, amend: Amend, outcome: Outcome) -> None:
        old = self.working.get(amend.client_id)
        if old is not None:
            if type(outcome) is Accepted:
                self._leave_book(old, _LAST_UPDATE_NS)
            elif type(outcome) is Refused and outcome.reason is Reason.UNKNOWN_ORDER:
                self.query_status(old)
            else:
                self.cancel(old)
        self._on_new_order(amend.new_client_id, outcome)

    def _on_new_order(self, client_id: str, outcome: Outcome) -> None:
        order = self.working.get(client_id)
        if order is None:
            if type(outcome) is Accepted and client_id in self._thrown_out:
                self.gateway.count_refusal(Reason.WOULD_CROSS)
            return
        if type(outcome) is Accepted:
            self._confirm(order)
        elif type(outcome) is Refused:
            self._learn_from(outcome.reason)
            self._end(order, REJECTED, ZERO, outcome)
        elif order.state is SENT:
            self.query_status(order)

    def _learn_from(self, reason: Reason) -> None:
        now = self._context.now
        if reason is Reason.MARGIN:
            self._checks.check_margin(now)
        elif reason is Reason.REDUCE_ONLY:
            self._checks.check_books(now + SECOND)
        elif reason is Reason.RULES or reason is Reason.MARKET_CLOSED:
            free_at = self.gateway.free_at(Request.INSTRUMENT, Priority.READ)
            if now >= max(self._reload_rules_at, free_at):
                self._reload_rules_at = now + _RELOAD_RULES_NS
                query = QueryInstrument(self._context.request_id(), self._venue, self.pair)
                self.gateway.send(query, lambda command, outcome: None)

    def _on_cancelled(self, cancel: Cancel, outcome: Outcome) -> None:
        order = self.working.get(cancel.client_id)
        if order is None or not order.on_book:
            return
        now = self._context.now
        if type(outcome) is Accepted:
            self._leave_book(order, _LAST_UPDATE_NS)
        elif type(outcome) is not Refused or outcome.reason is not Reason.UNKNOWN_ORDER:
            order.cancel_due = now + _retry_ns(order.cancels)
            self._timer.set(order.cancel_due)
        elif order.state is SENT:
            # The cancel overtook the order. It goes again when the order is confirmed.
            order.cancel_due = now
        elif order.cancelled_unconfirmed:
            self.cancel(order)
        else:
            self.query_status(order)

    def _look_up(self, order: Order) -> None:
        order.lookup_due = self.gateway.free_at(Request.ORDER, Priority.READ)
        if order.lookup_due <= self._context.now:
            order.lookups += 1
            order.lookup_due += max(_retry_ns(order.lookups), SECOND)
            query = QueryOrder(self._context.request_id(), self._venue, self.pair, order.client_id)
            # Only a question asked after the order's last chance to arrive can prove it absent.
            final = self._context.now > self._lapses_at(order)
            self.gateway.send(query, self._on_last_lookup if final else self._on_lookup)

    def _on_lookup(self, query: QueryOrder, outcome: Outcome) -> None:
        if type(outcome) is OrderFound:
            self.on_update(outcome.order)

    def _on_last_lookup(self, query: QueryOrder, outcome: Outcome) -> None:
        self._on_lookup(query, outcome)
        order = self.working.get(query.client_id)
        missed = type(outcome) is Refused and outcome.reason is Reason.UNKNOWN_ORDER
        if order is None or not missed or order.state is OPEN:
            return
        order.misses += 1
        if order.misses > 1 and order.move(REJECTED):
            # It still counts as filled, until the venue's fills and position say otherwise.
            order.expires_at = now = self._context.now
            self._checks.check_books(now)
            self._changed(order, None)

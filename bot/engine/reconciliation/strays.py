"""Compares a venue's open orders with ours, and cancels those of ours that should be gone."""

from bot.domain.client_ids import is_ours
from bot.domain.commands import Cancel, Request
from bot.domain.events import OpenOrders
from bot.domain.units import SECOND
from bot.engine.execution.order import OPEN
from bot.engine.execution.orders import LOOKUP_LAG_NS, Orders
from bot.engine.outbox import Outbox
from bot.engine.venue.budget import Priority


class OrderCheck:
    def __init__(self, orders: Orders, outbox: Outbox) -> None:
        self._orders = orders
        self._outbox = outbox
        # Orders that we were told are gone, and since when the lists have shown them all the same.
        self._lingering: dict[str, int] = {}

    def compare(self, answer: OpenOrders, asked_at: int) -> int:
        """The number of strays."""
        orders, strays, lingering = self._orders, 0, {}
        listed = [order.client_id for order in answer.orders if is_ours(order.client_id)]
        for client_id in listed:
            known = orders.unsettled.get(client_id)
            if known is not None and known.on_book:
                continue
            if client_id in orders.recently_ended or (known is not None and not known.ended):
                # The list may only be older than that news.
                lingering[client_id] = since = self._lingering.get(client_id, self._outbox.now)
                if asked_at - since <= LOOKUP_LAG_NS:
                    continue
            strays += 1
            self._cancel(client_id)
        self._lingering = lingering
        for order in list(orders.unsettled.values()):
            should_rest = order.state is OPEN and not order.unwanted
            if should_rest and order.sent_at < asked_at - SECOND and order.client_id not in listed:
                orders.account.note_difference("missing_order")
                orders.doubt(order)
        return strays

    def _cancel(self, client_id: str) -> None:
        """Once: the next reconciliation shows whether it worked."""
        orders, gateway = self._orders, self._orders.gateway
        orders.account.note_difference("stray_order")
        if gateway.free_at(Request.CANCEL, Priority.CANCEL) <= self._outbox.now:
            cancel = Cancel(self._outbox.request_id(), gateway.leg, orders.pair, client_id)
            gateway.send(cancel, lambda command, outcome: None)

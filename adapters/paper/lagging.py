"""Look-ups served by a replica that trails the matching engine."""

from collections import deque

from msgspec.structs import replace

from bot.domain.commands import Amend, Command, Place
from bot.domain.events import (
    AccountReport,
    Fill,
    FillHistory,
    OpenOrders,
    OrderFound,
    Outcome,
    Reason,
    Refused,
)
from bot.domain.units import MINUTE


class Replica:
    """Takes the last `lag_ns` of orders and fills out of each answer, and does not say so."""

    def __init__(self, lag_ns: int) -> None:
        self.lag_ns = lag_ns
        # The last minute's client ids of new orders, and fills.
        self._news: deque[tuple[int, str | Fill]] = deque()

    def note_command(self, command: Command, now: int) -> None:
        if isinstance(command, Place):
            self._note(now, command.client_id)
        elif isinstance(command, Amend):
            self._note(now, command.new_client_id)

    def note_fill(self, fill: Fill) -> None:
        self._note(fill.time, fill)

    def answer(self, outcome: Outcome) -> Outcome:
        if not self.lag_ns:
            return outcome
        if isinstance(outcome, OrderFound):
            if outcome.order.client_id in self._unseen(outcome):
                return Refused(outcome.time, outcome.leg, outcome.request_id, Reason.UNKNOWN_ORDER)
        elif isinstance(outcome, OpenOrders):
            unseen = self._unseen(outcome)
            orders = tuple(order for order in outcome.orders if order.client_id not in unseen)
            return replace(outcome, orders=orders)
        elif isinstance(outcome, FillHistory):
            unseen = self._unseen(outcome)
            return replace(outcome, fills=tuple(f for f in outcome.fills if f not in unseen))
        elif isinstance(outcome, AccountReport):
            positions = dict(outcome.positions)
            for fill in self._unseen(outcome):
                if isinstance(fill, Fill):
                    held = positions[fill.pair]
                    positions[fill.pair] = replace(held, size=held.size - fill.side * fill.size)
            return replace(outcome, positions=positions)
        return outcome

    def _unseen(self, outcome: Outcome) -> list[str | Fill]:
        return [news for time, news in self._news if time > outcome.time - self.lag_ns]

    def _note(self, now: int, news: str | Fill) -> None:
        self._news.append((now, news))
        while self._news[0][0] < now - max(MINUTE, self.lag_ns):
            self._news.popleft()

"""Fetches one venue's funding and transfers. No trade waits for it."""

from typing import Final

from bot.domain.commands import QueryPayments
from bot.domain.events import Outcome, PaymentHistory
from bot.domain.units import HOUR, MINUTE
from bot.engine.accounting.books import raise_floor
from bot.engine.bookkeeper import Bookkeeper
from bot.engine.outbox import Outbox
from bot.engine.venue.gateway import Gateway
from bot.engine.venue.queries import QueryBatch

_EVERY_NS: Final = 5 * MINUTE
# Venues post payments late.
_OVERLAP_NS: Final = 2 * HOUR


class PaymentCheck:
    def __init__(self, gateway: Gateway, bookkeeper: Bookkeeper, outbox: Outbox) -> None:
        self.queries = QueryBatch(gateway, outbox, self._on_answer, self._on_finished)
        self._leg = gateway.leg
        self._bookkeeper = bookkeeper
        self._outbox = outbox
        self._seen = bookkeeper.books.payments(gateway.leg)
        self._asked_at = -_EVERY_NS

    def ask(self, even_if_early: bool) -> None:
        now, bookkeeper = self._outbox.now, self._bookkeeper
        if even_if_early or (now - self._asked_at >= _EVERY_NS and not self.queries.running):
            self._asked_at, since = now, self._seen.floor
            born = bookkeeper.books.state.born + bookkeeper.clock_offsets[self._leg]
            self.queries.ask(
                [QueryPayments(0, self._leg, born if since is None else max(since, born))]
            )

    def _on_answer(self, answer: Outcome) -> None:
        if isinstance(answer, PaymentHistory):
            for payment in answer.funding:
                self._bookkeeper.on_payment(payment)
            for transfer in answer.transfers:
                self._bookkeeper.on_payment(transfer)
            asked_at = self._asked_at + self._bookkeeper.clock_offsets[self._leg]
            raise_floor(self._seen, asked_at - _OVERLAP_NS)

    def _on_finished(self, complete: bool) -> None:
        if not complete:
            detail = "cannot read funding and transfers: they are missing from the books for now"
            self._outbox.alert("refused", detail, leg=self._leg)

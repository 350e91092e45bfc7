"""Checks our books with one venue's: at the start, after an outage, on a timer and on suspicion."""

from typing import Final

from bot.domain.client_ids import is_ours
from bot.domain.commands import (
    Cancel,
    Command,
    QueryAccount,
    QueryFills,
    QueryOpenOrders,
    QueryPayments,
    Request,
)
from bot.domain.events import AccountReport, FillHistory, OpenOrders, Outcome, PaymentHistory
from bot.domain.sides import DEX
from bot.domain.units import HOUR, MINUTE, SECOND, to_ns
from bot.engine.account import Account
from bot.engine.bookkeeper import Bookkeeper
from bot.engine.books import raise_floor
from bot.engine.budget import Priority
from bot.engine.config import RiskConfig
from bot.engine.inquiry import Inquiry
from bot.engine.order import OPEN
from bot.engine.orders import LOOKUP_LAG_NS
from bot.engine.outbox import Backoff, Outbox
from bot.engine.pair import Pair
from bot.engine.positions import PositionCheck
from bot.engine.records import BalanceSeen

_PAYMENTS_EVERY_NS: Final = 5 * MINUTE
# Venues post payments late.
_PAYMENTS_OVERLAP_NS: Final = 2 * HOUR
_WHILE_DEAF_NS: Final = 3 * SECOND
_FAILED_ROUNDS: Final = 3


class Reconciler:
    def __init__(
        self,
        account: Account,
        pairs: dict[str, Pair],
        bookkeeper: Bookkeeper,
        outbox: Outbox,
        risk: RiskConfig,
        after_crash: bool,
    ) -> None:
        self.account = account
        self.positions = PositionCheck(account, bookkeeper, outbox, risk)
        # When the last round began that was answered in full and found no stray order.
        self.checked_at = -1
        self.strays = 0
        self._leg = account.leg
        self._pairs = pairs
        self._bookkeeper = bookkeeper
        self._outbox = outbox
        self._inquiry = Inquiry(account.gateway, outbox, self._on_answer, self._on_finished)
        self._backoff = Backoff(SECOND, 16 * SECOND)
        self._began = self._payments_asked = -HOUR
        self._asked_again = self._has_payments = False
        self._next_balance = 0
        self._strays_found = 0
        # Only a round that begins after this can vouch for the books. A process that crashed may
        # have left orders in transit, which can still arrive.
        self._trusted_from = outbox.now
        if after_crash:
            lifetime_ns = to_ns(account.gateway.capabilities.request_lifetime_s)
            self._trusted_from += lifetime_ns + LOOKUP_LAG_NS
        account.recheck.action = self._on_alarm
        account.recheck.set(outbox.now)

    def on_stream(self, up: bool, detail: str) -> None:
        account, outbox = self.account, self._outbox
        if not up:
            outbox.alert("link_down", f"the account stream is down: {detail}", leg=self._leg)
        if not (up and account.stream_up):
            account.stream_up, account.reconciled, outbox.refresh_all = up, False, True
            self._trusted_from = max(self._trusted_from, outbox.now)
            account.recheck.set(outbox.now)

    def begin(self, with_payments: bool = False) -> None:
        leg, now = self._leg, self._outbox.now
        self._began, self._asked_again, self._has_payments = now, False, False
        self._strays_found = 0
        offset = self._bookkeeper.clock_offsets[leg]
        # Hedges never rest, so only the DEX can hold an order that we have lost sight of.
        questions: list[Command] = [QueryOpenOrders(0, leg, n) for n in self._pairs if leg is DEX]
        questions.append(QueryAccount(0, leg))
        for name, pair in self._pairs.items():
            floor = pair.ledger.holding(leg).seen.floor
            since = pair.state.born + offset if floor is None else floor
            questions.append(QueryFills(0, leg, name, since))
        if with_payments or now - self._payments_asked >= _PAYMENTS_EVERY_NS:
            books, self._payments_asked = self._bookkeeper.books, now
            floor = books.payments(leg).floor
            questions.append(
                QueryPayments(0, leg, books.state.born + offset if floor is None else floor)
            )
        self._inquiry.ask(questions)

    def _on_alarm(self) -> None:
        if self._inquiry.running:
            self._asked_again = True
        elif self._outbox.now < self._began + SECOND:
            self.account.recheck.set(self._began + SECOND)
        else:
            self.begin()

    def _on_answer(self, answer: Outcome) -> None:
        account, bookkeeper = self.account, self._bookkeeper
        if isinstance(answer, OpenOrders):
            self._compare_orders(answer)
        elif isinstance(answer, FillHistory):
            for fill in answer.fills:
                if bookkeeper.on_fill(fill):
                    account.note_difference("fill")
        elif isinstance(answer, PaymentHistory):
            self._has_payments = True
            for payment in answer.funding:
                bookkeeper.on_payment(payment)
            for transfer in answer.transfers:
                bookkeeper.on_payment(transfer)
        elif isinstance(answer, AccountReport):
            account.report = answer
            account.value_at_report_usd = account.exposure_at_report_usd = 0.0
            for name, pair in self._pairs.items():
                pair.ledger.mark()
                account.value_at_report_usd += pair.ledger.value_usd(self._leg)
                if name in answer.positions:
                    size = float(answer.positions[name].size)
                    account.exposure_at_report_usd += (
                        abs(size) * pair.ledger.holding(self._leg).mark
                    )

    def _compare_orders(self, answer: OpenOrders) -> None:
        orders, gateway = self._pairs[answer.pair].quoter.orders, self.account.gateway
        listed = [order.client_id for order in answer.orders if is_ours(order.client_id)]
        for client_id in listed:
            known = orders.unsettled.get(client_id)
            if (known is None or known.ended) and client_id not in orders.recently_ended:
                self._strays_found += 1
                self.account.note_difference("stray_order")
                if gateway.free_at(Request.CANCEL, Priority.CANCEL) <= self._outbox.now:
                    cancel = Cancel(self._outbox.request_id(), self._leg, answer.pair, client_id)
                    gateway.send(cancel, lambda command, outcome: None)
        for order in list(orders.unsettled.values()):
            should_rest = order.state is OPEN and not order.unwanted
            listable = order.sent_at < self._began - SECOND
            if should_rest and listable and order.client_id not in listed:
                self.account.note_difference("missing_order")
                orders.doubt(order)

    def _on_finished(self, complete: bool) -> None:
        account, outbox, report = self.account, self._outbox, self.account.report
        if not complete or report is None or not report.positions.keys() >= self._pairs.keys():
            self._on_failure()
            return
        self._backoff.failures, self.strays = 0, self._strays_found
        if self._has_payments:
            payments = self._bookkeeper.books.payments(self._leg)
            raise_floor(payments, report.venue_time - _PAYMENTS_OVERLAP_NS)
        if self.strays:
            detail = f"cancelling {self.strays} of our orders that we had lost sight of"
            outbox.alert("unknown_order", detail, leg=self._leg)
            account.reconciled, outbox.refresh_all = False, True
        else:
            self.checked_at = self._began
        trusted = self._began >= self._trusted_from and not self.strays
        agreed = [
            self.positions.agrees(pair, report, self._began, trusted)
            for pair in self._pairs.values()
        ]
        if trusted and all(agreed) and not account.reconciled:
            account.started, account.reconciled, outbox.refresh_all = True, account.stream_up, True
        if trusted and all(agreed) and outbox.now >= self._next_balance:
            self._note_balance(report)
        account.recheck.set(self._next_round())

    def _note_balance(self, report: AccountReport) -> None:
        now, leg = self._outbox.now, self._leg
        marks = {name: pair.ledger.holding(leg).mark for name, pair in self._pairs.items()}
        mids = {name: mark for name, mark in marks.items() if mark}
        if all(name in mids or not held.size for name, held in report.positions.items()):
            self._next_balance = now + HOUR
            self._bookkeeper.enter(BalanceSeen(now, leg, report.equity_usd, mids))

    def _next_round(self) -> int:
        account, now = self.account, self._outbox.now
        if self._asked_again or self.strays or self.positions.in_doubt:
            return now
        if not account.stream_up:
            return now + _WHILE_DEAF_NS
        if not account.reconciled:
            return max(now, self._trusted_from)
        every_s = self.positions.risk.reconcile_every_s
        kinds = [Request.ACCOUNT, *[Request.OPEN_ORDERS, Request.FILLS] * len(self._pairs)]
        return self._began + to_ns(max(every_s, account.gateway.budget.seconds_to_afford(kinds)))

    def _on_failure(self) -> None:
        account, outbox = self.account, self._outbox
        self._backoff.fail(outbox.now)
        self._payments_asked = -HOUR
        if self._backoff.failures >= _FAILED_ROUNDS:
            outbox.alert(
                "link_down", "the venue does not answer our account queries", leg=self._leg
            )
            account.reconciled, outbox.refresh_all = False, True
        account.recheck.set(self._backoff.until)

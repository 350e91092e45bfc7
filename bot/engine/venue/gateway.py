"""The one door to a venue: it counts each command, and sees that it gets exactly one outcome."""

from collections.abc import Callable
from typing import Any, Final

from bot.domain.commands import Command, Request
from bot.domain.events import (
    Accepted,
    AccountReport,
    FillHistory,
    Outcome,
    PaymentHistory,
    Reason,
    Refused,
    Unanswered,
)
from bot.domain.limits import Capabilities
from bot.domain.sides import Leg
from bot.domain.units import SECOND, to_ns
from bot.engine.outbox import Alarm, Outbox
from bot.engine.venue.budget import Priority, RequestBudget

Handler = Callable[[Any, Outcome], None]

# Adapters time their own requests out sooner. This covers an outcome that is lost altogether.
_TIMEOUT_NS: Final = 15 * SECOND
# A long history is paced page by page, so each that comes too late doubles the wait for the next.
_PAGED: Final = (Request.FILLS, Request.PAYMENTS)
_LONGEST_TIMEOUT_NS: Final = 64 * _TIMEOUT_NS
# Refusals that any market maker meets all day.
_ORDINARY: Final = (Reason.WOULD_CROSS, Reason.UNKNOWN_ORDER, Reason.UNSUPPORTED)


class Gateway:
    def __init__(self, leg: Leg, capabilities: Capabilities, share: float, outbox: Outbox) -> None:
        self.leg = leg
        self.capabilities = capabilities
        self.budget = RequestBudget(capabilities, share, outbox.now)
        self.requests = dict.fromkeys(Request, 0)
        self.refusals: dict[str, int] = {}
        self.round_trip_ns: float | None = None
        self._outbox = outbox
        self._pending: dict[int, tuple[Command, Handler, int]] = {}
        self._history_timeout_ns = _TIMEOUT_NS
        self._unblock = Alarm(outbox, self._on_unblock)

    @property
    def throttled(self) -> bool:
        return self._outbox.now < self.budget.blocked_until

    def free_at(self, kind: Request, priority: Priority) -> int:
        return self.budget.free_at(kind, priority, self._outbox.now)

    def send(self, command: Command, handler: Handler) -> None:
        """The caller has asked `free_at`."""
        outbox, kind = self._outbox, command.kind
        outbox.commands.append(command)
        self._pending[command.request_id] = (command, handler, outbox.now)
        self.budget.spend(kind, outbox.now)
        self.requests[kind] += 1

    def on_outcome(self, outcome: Outcome) -> None:
        if type(outcome) is Refused and outcome.retry_after_s > 0:
            self.throttle(outcome.retry_after_s)
        pending = self._pending.pop(outcome.request_id, None)
        if pending is None:
            if isinstance(outcome, FillHistory | PaymentHistory):
                self._history_timeout_ns = min(2 * self._history_timeout_ns, _LONGEST_TIMEOUT_NS)
            return
        command, handler, sent_at = pending
        if type(outcome) is Accepted or type(outcome) is AccountReport:
            took, usual = float(self._outbox.now - sent_at), self.round_trip_ns
            self.round_trip_ns = took if usual is None else usual + (took - usual) / 16
        elif type(outcome) is Refused:
            self._note_refusal(command, outcome)
        handler(command, outcome)

    def throttle(self, seconds: float) -> None:
        outbox, budget = self._outbox, self.budget
        budget.blocked_until = max(budget.blocked_until, outbox.now + to_ns(seconds))
        outbox.alert("throttled", f"the venue asks us to wait {seconds:.3g} s", leg=self.leg)
        outbox.refresh_all = True
        self._unblock.set(budget.blocked_until)

    def expire_requests(self) -> None:
        now = self._outbox.now
        for command, _, sent_at in list(self._pending.values()):
            timeout_ns = self._history_timeout_ns if command.kind in _PAGED else _TIMEOUT_NS
            if now - sent_at > timeout_ns:
                self.on_outcome(Unanswered(now, self.leg, command.request_id, "no outcome came"))

    def count_refusal(self, reason: Reason) -> None:
        self.refusals[reason.value] = self.refusals.get(reason.value, 0) + 1

    def _note_refusal(self, command: Command, refusal: Refused) -> None:
        reason = refusal.reason
        self.count_refusal(reason)
        if reason not in _ORDINARY:
            detail = f"{command.kind} refused ({reason}): {refusal.detail}"
            self._outbox.alert("refused", detail, getattr(command, "pair", None), self.leg)

    def _on_unblock(self) -> None:
        if self.throttled:
            self._unblock.set(self.budget.blocked_until)
        else:
            self._outbox.refresh_all = True

"""Keeps the DEX's own switch armed, so that it cancels our quotes if this process falls silent."""

from typing import Final

from bot.domain.commands import ArmDeadMan, Request
from bot.domain.events import Accepted, Outcome, Reason, Refused
from bot.domain.units import HOUR, SECOND, to_ns
from bot.engine.outbox import Outbox
from bot.engine.venue.budget import Priority
from bot.engine.venue.gateway import Gateway

_RENEWALS_PER_TIMEOUT: Final = 3
_RETRY_NS: Final = 2 * SECOND
# An account may earn the switch by trading.
_ASK_AGAIN_NS: Final = HOUR


class DeadMan:
    """All pairs are armed or none, because some venues have one switch for the whole account."""

    def __init__(self, gateway: Gateway, pairs: list[str], outbox: Outbox) -> None:
        self.timeout_s = 0.0
        self._gateway = gateway
        self._outbox = outbox
        self._armed_until = dict.fromkeys(pairs, 0)
        self._next_request = dict.fromkeys(pairs, 0)
        self._wanted = False
        self._unsupported_until = 0

    @property
    def armed(self) -> bool:
        return min(self._armed_until.values()) > self._outbox.now

    @property
    def disarmed(self) -> bool:
        return max(self._armed_until.values()) <= self._outbox.now

    def keep(self, wanted: bool) -> None:
        """Left armed with nothing to guard, it would fire, and take other people's orders too."""
        gateway, now = self._gateway, self._outbox.now
        wanted = wanted and self.timeout_s > 0 and gateway.capabilities.dead_man
        wanted = wanted and now >= self._unsupported_until
        if wanted != self._wanted:
            self._wanted = wanted
            self._next_request = dict.fromkeys(self._next_request, 0)
        for pair, due in self._next_request.items():
            if due > now or not (wanted or self._armed_until[pair] > now):
                continue
            if gateway.free_at(Request.DEAD_MAN, Priority.HEDGE) <= now:
                self._next_request[pair] = now + _RETRY_NS
                timeout_s = self.timeout_s if wanted else 0.0
                gateway.send(
                    ArmDeadMan(self._outbox.request_id(), gateway.leg, pair, timeout_s),
                    self._on_outcome,
                )

    def _on_outcome(self, command: ArmDeadMan, outcome: Outcome) -> None:
        now, pair, timeout_ns = self._outbox.now, command.pair, to_ns(command.timeout_s)
        if isinstance(outcome, Accepted):
            self._armed_until[pair] = now + timeout_ns
            if self._wanted == bool(timeout_ns):
                self._next_request[pair] = now + timeout_ns // _RENEWALS_PER_TIMEOUT
            else:
                self._next_request[pair] = 0
        elif isinstance(outcome, Refused) and outcome.reason is Reason.UNSUPPORTED:
            self._armed_until[pair], self._unsupported_until = 0, now + _ASK_AGAIN_NS
            detail = (
                "this account has no dead-man switch: run `perpmaker watchdog` beside the daemon"
            )
            self._outbox.alert("no_dead_man", detail, leg=command.leg)

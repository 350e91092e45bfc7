"""The venue's side of its rate limits and its lifetime allowance."""

from typing import Final

from adapters.paper.account import Account
from adapters.paper.orders import Refusal
from bot.domain.commands import Request
from bot.domain.events import Reason
from bot.domain.limits import ACTIONS, Capabilities, WindowMeter
from bot.domain.units import NEVER, SECOND, to_ns

# It names no time to wait, since cancels still get through.
_ALLOWANCE_SPENT: Final = Refusal(Reason.RATE_LIMIT, "the request allowance is spent")


class Throttle:
    def __init__(self, capabilities: Capabilities, account: Account) -> None:
        self.refusals = 0
        meters = [WindowMeter(limit) for limit in capabilities.limits]
        self._costs = {
            kind: [(each, weight) for each in meters if (weight := each.limit.weights.get(kind))]
            for kind in Request
        }
        self._allowance = capabilities.allowance
        self._account = account
        self._actions = 0
        self._next_trickle = 0

    @property
    def allowance_left(self) -> float | None:
        if self._allowance is None:
            return None
        earned = self._allowance.per_usd_traded * self._account.volume_usd
        return self._allowance.initial + earned - self._actions

    def admit(self, kind: Request, now: int) -> Refusal | None:
        """Count the request, or say why not. A refused one costs nothing."""
        refusal = self._over_a_limit(kind, now) or self._spend_allowance(kind, now)
        if refusal:
            self.refusals += 1
            return refusal
        for meter, weight in self._costs[kind]:
            meter.spend(weight, now)
        return None

    def _over_a_limit(self, kind: Request, now: int) -> Refusal | None:
        for meter, weight in self._costs[kind]:
            if (free_at := meter.free_at(weight, now)) > now:
                wait_s = meter.limit.window_s if free_at == NEVER else (free_at - now) / SECOND
                return Refusal(Reason.RATE_LIMIT, f"over the limit {meter.limit.name}", wait_s)
        return None

    def _spend_allowance(self, kind: Request, now: int) -> Refusal | None:
        if self._allowance is None or kind not in ACTIONS:
            return None
        if kind is not Request.CANCEL:
            if (self.allowance_left or 0) < 1 and now < self._next_trickle:
                return _ALLOWANCE_SPENT
            self._next_trickle = now + to_ns(self._allowance.trickle_s)
        self._actions += 1
        return None

"""One venue's request budget. Each priority leaves a part of every limit to those above it."""

import math
from enum import IntEnum
from typing import Final

from bot.domain.commands import Request
from bot.domain.limits import ACTIONS, TRANSIT_S, Capabilities, RateLimit, WindowMeter
from bot.domain.units import NEVER


class Priority(IntEnum):
    CANCEL = 0
    HEDGE = 1
    # Reads before an account's first quote, which every hedge waits for.
    FIRST_READ = 2
    READ = 3
    QUOTE = 4


# The share of a limit that each priority may fill, before the reserve for cancels is taken off.
_CEILINGS: Final = (1.0, 0.95, 0.9, 0.9, 0.8)
_CANCELS_RESERVED_PER_QUOTE: Final = 2
# Requotes come in bursts, so their mean rate must stay below what the limit would allow.
_REQUOTE_HEADROOM: Final = 0.7
# The share of a limit that routine reconciliation may take.
_READS: Final = 0.2
# Quoting spends what is left of a lifetime allowance at a pace that would last this long.
_ALLOWANCE_HORIZON_S: Final = 7200.0
_ALLOWANCE_RESERVED: Final = 200.0


class RequestBudget:
    def __init__(self, capabilities: Capabilities, share: float, now: int) -> None:
        # The venue told us to wait: nothing at all goes out before this.
        self.blocked_until = 0
        self._allowance = capabilities.allowance
        self.allowance_left = self._allowance.initial if self._allowance else math.inf
        self._amends = capabilities.amend
        self._meters = [WindowMeter(limit, TRANSIT_S) for limit in capabilities.limits]
        for meter in self._meters:
            # In full it could fill a small share, and hold a restart's cancels and hedges up.
            meter.spend(math.ceil(share * meter.limit.spent_at_start), now)
        self._costs = {
            kind: [(m, m.limit.weights[kind]) for m in self._meters if m.limit.weights.get(kind)]
            for kind in Request
        }
        self.configure(share, 0)

    def configure(self, share: float, most_quotes: int) -> None:
        """Our share of the limits, and how many quotes may rest at once."""
        self._share, self._most_quotes = share, most_quotes
        # By priority: the weight that must be free of each limit, counting what is kept back.
        self._needs = [
            {
                kind: [
                    (m, weight + m.limit.capacity - max(self._ceiling(m.limit, priority), weight))
                    for m, weight in costs
                ]
                for kind, costs in self._costs.items()
            }
            for priority in Priority
        ]

    @property
    def allowance_spent(self) -> bool:
        """All but what is kept for closing."""
        return self.allowance_left < _ALLOWANCE_RESERVED

    def free_at(self, kind: Request, priority: Priority, now: int) -> int:
        """When a request of this kind may go: `now`, later, or NEVER."""
        time = now if now > self.blocked_until else self.blocked_until
        for meter, weight in self._needs[priority][kind]:
            time = max(time, meter.free_at(weight, now))
        return NEVER if self.allowance_spent and priority is Priority.QUOTE else time

    def spend(self, kind: Request, now: int) -> None:
        for meter, weight in self._costs[kind]:
            meter.spend(weight, now)
        if self._allowance is not None and kind in ACTIONS:
            self.allowance_left -= 1

    def earn(self, traded_usd: float) -> None:
        if self._allowance is not None:
            self.allowance_left += self._allowance.per_usd_traded * traded_usd

    def requotes_per_second(self) -> float:
        """How often every quote can be replaced, for ever."""
        kinds = (Request.AMEND,) if self._amends else (Request.CANCEL, Request.PLACE)
        rate = max(self.allowance_left - _ALLOWANCE_RESERVED, 0) / _ALLOWANCE_HORIZON_S / len(kinds)
        for meter in self._meters:
            limit = meter.limit
            if cost := sum(limit.weights.get(kind, 0.0) for kind in kinds):
                steady = max(self._ceiling(limit, Priority.QUOTE), 0) / limit.window_s
                rate = min(rate, _REQUOTE_HEADROOM * steady / cost)
        return rate / max(self._most_quotes, 1)

    def seconds_to_afford(self, reads: list[Request]) -> float:
        """How seldom these must be sent to leave the limits to the quotes."""
        seconds = 0.0
        for meter in self._meters:
            limit = meter.limit
            cost = sum(limit.weights.get(kind, 0.0) for kind in reads)
            seconds = max(seconds, cost * limit.window_s / (_READS * limit.capacity * self._share))
        return seconds

    def used(self, now: int) -> dict[str, float]:
        return {m.limit.name: m.used(now) / (m.limit.capacity * self._share) for m in self._meters}

    def _ceiling(self, limit: RateLimit, priority: Priority) -> float:
        ceiling = limit.capacity * self._share * _CEILINGS[priority]
        if priority in (Priority.CANCEL, Priority.FIRST_READ):
            return ceiling
        cancels = _CANCELS_RESERVED_PER_QUOTE * self._most_quotes
        return ceiling - cancels * limit.weights.get(Request.CANCEL, 0.0)

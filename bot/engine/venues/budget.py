"""One venue's request budget. Each priority leaves a part of every limit to those above it."""

import math
from enum import IntEnum
from typing import Final

from bot.domain.commands import Request
from bot.domain.limits import ACTIONS, TRANSIT_S, Capabilities, RateLimit, WindowMeter
from bot.domain.units import NEVER, to_ns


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
# Below this share of a new account's allowance, that pace is enforced.
_ALLOWANCE_LOW: Final = 0.25
# Actions kept for closing. As many again are kept for quotes that reduce a position.
_CLOSING_ACTIONS: Final = 70.0
_CLOSING_ACTIONS_PER_QUOTE: Final = 15.0


def _charge_start(meter: WindowMeter, share: float, now: int) -> None:
    """In full it could fill a small share, and hold a restart's cancels and hedges up."""
    left = math.ceil(share * meter.limit.spent_at_start)
    for age_s, weight in meter.limit.spent_ago:
        part = math.floor(share * weight)
        meter.spend(part, now - to_ns(age_s))
        left -= part
    meter.spend(left, now)


class RequestBudget:
    def __init__(self, capabilities: Capabilities, share: float, now: int) -> None:
        # The venue told us to wait: nothing goes out before these.
        self.blocked_until = 0
        self.cancels_blocked_until = 0
        self._allowance = capabilities.allowance
        self.allowance_left = self._allowance.initial if self._allowance else math.inf
        # Until the venue refuses one as unsupported.
        self.amends = capabilities.amend
        self._next_quote = 0
        self._next_trickle = 0
        self._meters = [WindowMeter(limit, TRANSIT_S) for limit in capabilities.limits]
        for meter in self._meters:
            _charge_start(meter, share, now)
        self._costs = self._weigh([meter.limit for meter in self._meters])
        self._share, self._most_quotes = 0.0, -1
        self.configure(share, 0)

    def share_reads(self, pairs: int) -> None:
        """So many pairs now ask the questions that one request answers for all."""
        costs = self._weigh([meter.limit.for_pairs(pairs) for meter in self._meters])
        if costs != self._costs:
            self._costs, quotes, self._most_quotes = costs, self._most_quotes, -1
            self.configure(self._share, quotes)

    def configure(self, share: float, most_quotes: int) -> None:
        """Our share of the limits, and how many quotes the markets that now quote may rest."""
        if (share, most_quotes) == (self._share, self._most_quotes):
            return
        self._share, self._most_quotes = share, most_quotes
        self._for_closing = _CLOSING_ACTIONS + _CLOSING_ACTIONS_PER_QUOTE * most_quotes
        # By priority: the weight that must be free of each limit, counting what is kept back.
        self._needs = [
            {
                kind: [
                    (
                        m,
                        weight
                        + m.limit.capacity
                        - max(self._ceiling(m.limit, priority, most_quotes), weight),
                    )
                    for m, weight in costs
                ]
                for kind, costs in self._costs.items()
            }
            for priority in Priority
        ]

    @property
    def allowance_low(self) -> bool:
        """Quotes are held to a pace that makes the rest last."""
        allowance = self._allowance
        return allowance is not None and self._for_quoting() < _ALLOWANCE_LOW * allowance.initial

    @property
    def allowance_spent(self) -> bool:
        """All but what is kept for reducing and closing."""
        return self._for_quoting() < 1

    @property
    def only_closing_left(self) -> bool:
        return self.allowance_left < self._for_closing

    def free_at(self, kind: Request, priority: Priority, now: int) -> int:
        """When a request of this kind may go: `now`, later, or NEVER."""
        blocked = self.cancels_blocked_until if kind is Request.CANCEL else self.blocked_until
        time = now if now > blocked else blocked
        for meter, weight in self._needs[priority][kind]:
            time = max(time, meter.free_at(weight, now))
        if self._allowance is None or kind is Request.CANCEL or kind not in ACTIONS:
            return time
        if priority is Priority.QUOTE:
            return NEVER if self.allowance_spent else max(time, self._next_quote)
        return max(time, self._next_trickle) if self.allowance_left < 1 else time

    def spend(self, kind: Request, now: int) -> None:
        for meter, weight in self._costs[kind]:
            meter.spend(weight, now)
        if self._allowance is not None and kind in ACTIONS:
            self.allowance_left -= 1
            if kind is not Request.CANCEL:
                self._next_trickle = now + to_ns(self._allowance.trickle_s + TRANSIT_S)
            if kind is not Request.DEAD_MAN:
                self._pace_quotes(now)

    def block(self, until: int, *, cancels_too: bool) -> None:
        self.blocked_until = max(self.blocked_until, until)
        if cancels_too:
            self.cancels_blocked_until = max(self.cancels_blocked_until, until)

    def stop_amending(self) -> None:
        self.amends = False

    def refund(self, kind: Request, sent_at: int) -> None:
        for meter, weight in self._costs[kind]:
            meter.refund(weight, sent_at)
        if self._allowance is not None and kind in ACTIONS:
            self.allowance_left += 1

    def earn(self, traded_usd: float) -> None:
        if self._allowance is not None:
            self.set_allowance(self.allowance_left + self._allowance.per_usd_traded * traded_usd)

    def set_allowance(self, left: float) -> None:
        if left > self.allowance_left + self._for_closing:
            self._next_quote = 0
        self.allowance_left = left

    def requotes_per_second(self, more_quotes: int = 0) -> float:
        """How often every quote could be replaced, for ever, if so many more were to rest."""
        quotes = self._most_quotes + more_quotes
        kinds = (Request.AMEND,) if self.amends else (Request.CANCEL, Request.PLACE)
        rate = max(self._for_quoting(), 0) / _ALLOWANCE_HORIZON_S / len(kinds)
        for meter in self._meters:
            limit = meter.limit
            if cost := sum(limit.weights.get(kind, 0.0) for kind in kinds):
                # A limit on cancels alone keeps nothing back for them: no quote ever waits on it.
                reserved = quotes if limit.weights.get(kinds[-1]) else 0
                steady = max(self._ceiling(limit, Priority.QUOTE, reserved), 0) / limit.window_s
                rate = min(rate, _REQUOTE_HEADROOM * steady / cost)
        return rate / max(quotes, 1)

    def seconds_to_afford(self, reads: list[Request]) -> float:
        """How seldom these must be sent to leave the limits to the quotes."""
        seconds = 0.0
        for meter in self._meters:
            limit = meter.limit
            cost = sum(weight for kind in reads for m, weight in self._costs[kind] if m is meter)
            seconds = max(seconds, cost * limit.window_s / (_READS * limit.capacity * self._share))
        return seconds

    def used(self, now: int) -> dict[str, float]:
        return {m.limit.name: m.used(now) / (m.limit.capacity * self._share) for m in self._meters}

    def _weigh(self, limits: list[RateLimit]) -> dict[Request, list[tuple[WindowMeter, float]]]:
        weights = [(m, limit.weights) for m, limit in zip(self._meters, limits, strict=True)]
        return {kind: [(m, of[kind]) for m, of in weights if of.get(kind)] for kind in Request}

    def _for_quoting(self) -> float:
        return self.allowance_left - 2 * self._for_closing

    def _pace_quotes(self, now: int) -> None:
        """Every quote may be cancelled and placed at once, and then has to wait its turn."""
        if self.allowance_low and not self.allowance_spent:
            gap = to_ns(_ALLOWANCE_HORIZON_S / self._for_quoting())
            self._next_quote = max(self._next_quote, now - 2 * self._most_quotes * gap) + gap

    def _ceiling(self, limit: RateLimit, priority: Priority, quotes: int) -> float:
        ceiling = limit.capacity * self._share * _CEILINGS[priority]
        if priority in (Priority.CANCEL, Priority.FIRST_READ):
            return ceiling
        cancels = _CANCELS_RESERVED_PER_QUOTE * quotes
        return ceiling - cancels * limit.weights.get(Request.CANCEL, 0.0)

"""An address's request weight: past the limit it must wait, and ignoring that gets it banned."""

import math
from enum import Enum, auto
from typing import Final, NamedTuple

from bot.domain.limits import RateLimit, WindowMeter
from bot.domain.units import MILLISECOND, SECOND, to_ns

# Requests that left before the first refusal came back are not held against the sender.
_IN_FLIGHT_NS: Final = 500 * MILLISECOND


class Verdict(Enum):
    PASS = auto()
    THROTTLED = auto()
    BANNED = auto()


def meter(capacity: float, window_s: float) -> WindowMeter:
    """The window slides, which is never kinder than a venue's fixed one."""
    return WindowMeter(RateLimit("emulated", capacity, window_s, {}))


def try_spend(window: WindowMeter, weight: float, now: int) -> bool:
    fits = window.free_at(weight, now) <= now
    if fits:
        window.spend(weight, now)
    return fits


class AddressRule(NamedTuple):
    weight: float
    window_s: float
    # Each ban lasts this much longer than the last. 0: the venue does not ban.
    first_ban_s: float = 0.0


class AddressLimit:
    def __init__(self, rule: AddressRule) -> None:
        self.weight = meter(rule.weight, rule.window_s)
        self.bans = 0
        self._ban_ns = to_ns(rule.first_ban_s)
        self._ordered_wait_ns = 0
        self._warned_at = 0
        self._wait_until = 0
        self._banned_until = 0

    def throttle(self, seconds: float) -> None:
        """Refuse the next request, and ask for this long a wait from then."""
        self._ordered_wait_ns = to_ns(seconds)

    def ban(self, now: int) -> None:
        if now >= self._banned_until:
            self.bans += 1
            self._banned_until = now + self._ban_ns * self.bans

    def wait_s(self, now: int) -> int:
        return math.ceil((max(self._wait_until, self._banned_until) - now) / SECOND)

    def admit(self, weight: float, now: int) -> Verdict:
        if now < self._banned_until:
            return Verdict.BANNED
        if now < self._wait_until:
            if not self._ban_ns or now < self._warned_at + _IN_FLIGHT_NS:
                return Verdict.THROTTLED
            self.ban(now)
            return Verdict.BANNED
        free_at = max(self.weight.free_at(weight, now), now + self._ordered_wait_ns)
        if free_at > now:
            self._warned_at, self._wait_until, self._ordered_wait_ns = now, free_at, 0
            return Verdict.THROTTLED
        self.weight.spend(weight, now)
        return Verdict.PASS

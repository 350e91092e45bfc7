"""What every feed and account in this process shares about one venue, which sees one address."""

import asyncio
import math
from time import monotonic, monotonic_ns
from typing import Final
from weakref import WeakValueDictionary

from asyncio_throttle import Throttler
from msgspec.structs import replace

from adapters.live.failures import RefusedError
from bot.domain.events import Reason
from bot.domain.limits import TRANSIT_S, RateLimit, WindowMeter

# The weight in a minute that is left out of the engine's budget for the adapter's own reads.
OWN_WEIGHT: Final = 200
# Of that, for reads whose number the market decides: further pages, order look-ups, quiet books.
_PACED_WEIGHT: Final = 120
_SOCKETS_PER_MINUTE: Final = 25
_POLL_S: Final = 0.1
NO_LIMIT: Final = RateLimit("none", math.inf, 1, {})


class Host:
    def __init__(self, start_limit: RateLimit = NO_LIMIT) -> None:
        # By market id, where only an account can learn it and the feed must agree.
        self.maintenance_margins: dict[str, float] = {}
        self.new_sockets = Throttler(_SOCKETS_PER_MINUTE, 60, _POLL_S)
        self._reads = Throttler(_PACED_WEIGHT, 60, _POLL_S)
        self._start = WindowMeter(start_limit, TRANSIT_S)
        self._silent_until = 0.0

    @property
    def wait_s(self) -> float:
        """For how long nothing may be sent."""
        return max(0.0, self._silent_until - monotonic())

    def fall_silent(self, seconds: float) -> None:
        self._silent_until = max(self._silent_until, monotonic() + seconds)

    def refuse_if_silent(self) -> None:
        if wait_s := self.wait_s:
            raise RefusedError(Reason.RATE_LIMIT, f"asked for {wait_s:.0f} s more of quiet", wait_s)

    async def silence_over(self) -> None:
        while wait_s := self.wait_s:  # noqa: ASYNC110 (the silence may be prolonged)
            await asyncio.sleep(wait_s)

    async def pace(self, weight: int) -> None:
        """Wait for room for a read that the engine has not budgeted."""
        for _ in range(weight):
            await self._reads.acquire()

    async def pace_start(self, weight: int) -> None:
        """Wait for room for a request that is made before there is an engine."""
        start = self._start
        while start.used(monotonic_ns()) + weight > start.limit.capacity:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        start.spend(weight, monotonic_ns())

    def after_start(self, limit: RateLimit) -> RateLimit:
        """With what the start has used of it, and the venue still counts."""
        if limit.name != self._start.limit.name:
            return limit
        return replace(limit, spent_at_start=self._start.used(monotonic_ns()))


_hosts: WeakValueDictionary[str, Host] = WeakValueDictionary()


def host_at(origin: str, start_limit: RateLimit) -> Host:
    return _hosts.setdefault(origin, Host(start_limit))

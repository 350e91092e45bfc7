"""What every feed and account in this process shares about one venue, which sees one address."""

import asyncio
import math
from collections import Counter
from collections.abc import Iterable
from time import monotonic, monotonic_ns
from typing import Final
from weakref import WeakValueDictionary

from msgspec.structs import replace

from adapters.live.failures import RefusedError
from adapters.live.settings import table_of
from adapters.live.spending import Spending
from bot.domain.errors import BadInputError
from bot.domain.events import Reason
from bot.domain.limits import TRANSIT_S, RateLimit, WindowMeter
from bot.domain.units import SECOND

# The weight in a minute that is left out of the engine's budget for the adapter's own reads.
OWN_WEIGHT: Final = 200
# Of that, for reads whose number the market decides: further pages, order look-ups, quiet books.
_PACED_WEIGHT: Final = 120
# A start may take half of a venue's limit. It waits while all commands together have used 85% of
# it, which leaves the rest for cancels.
_STARTS_OF_ALL: Final = 1.7
# Whatever came before it, an engine can reconcile, cancel and hedge at once.
_MOST_CHARGED: Final = 0.7
_SOCKETS_PER_MINUTE: Final = 25
_POLL_S: Final = 0.1
NO_LIMIT: Final = RateLimit("none", math.inf, 1, {})


class Pace:
    """Lets at most `count` callers pass in any `window_s`."""

    def __init__(self, count: int, window_s: float) -> None:
        self._meter = WindowMeter(RateLimit("pace", count, window_s, {}))

    async def acquire(self) -> None:
        while (free_at := self._meter.free_at(1, now := monotonic_ns())) > now:  # noqa: ASYNC110
            await asyncio.sleep((free_at - now) / SECOND)
        self._meter.spend(1, now)


class Host:
    def __init__(self, start_limit: RateLimit = NO_LIMIT, origin: str = "") -> None:
        # By market id, where only an account can learn it and the feed must agree.
        self.maintenance_margins: dict[str, float] = {}
        # By a venue's name in the configuration: each symbol that it trades, with the account.
        self._accounts: dict[str, set[tuple[str, str]]] = {}
        self.new_sockets = Pace(_SOCKETS_PER_MINUTE, 60)
        self._reads = Pace(_PACED_WEIGHT, 60)
        self._start = WindowMeter(start_limit, TRANSIT_S)
        self._silent_until = 0.0
        # The last request could not connect. Requests that reach nobody use no budget.
        self.is_unreachable = False
        self._spending = Spending(origin, start_limit.window_s + TRANSIT_S)
        self._unshared = 0
        # As of the start's last request: what other commands had spent, and what all had by age.
        self._spent_by_others = 0.0
        self._spent_by_age = Counter[int]()

    def enrol(self, venue: str, identity: str, symbols: Iterable[str]) -> None:
        """Counts an account among those that share this address's budget."""
        claims = {(symbol.upper(), identity) for symbol in symbols}
        for other, theirs in self._accounts.items():
            if other != venue and (shared := claims & theirs):
                raise BadInputError(
                    f"[{table_of(other)}] and [{table_of(venue)}] both trade {min(shared)[0]} "
                    "on one account. Give one of them another account's keys, with `key_prefix`."
                )
        self._accounts[venue] = claims

    @property
    def wait_s(self) -> float:
        """For how long nothing may be sent."""
        return max(0.0, self._silent_until - monotonic())

    def fall_silent(self, seconds: float) -> None:
        self._silent_until = max(self._silent_until, monotonic() + seconds)

    def refuse_if_silent(self) -> None:
        if wait_s := self.wait_s:
            raise RefusedError(
                Reason.RATE_LIMIT, f"asked for {wait_s:.0f} s more of quiet", wait_s, unsent=True
            )

    async def silence_over(self) -> None:
        while wait_s := self.wait_s:  # noqa: ASYNC110 (the silence may be prolonged)
            await asyncio.sleep(wait_s)

    async def pace(self, weight: int) -> None:
        """Wait for room for a read that the engine has not budgeted."""
        for _ in range(weight):
            if not self.is_unreachable:
                await self._reads.acquire()

    async def pace_start(self, weight: int) -> None:
        """Wait for room for a request that is made before there is an engine."""
        start, most = self._start, self._start.limit.capacity
        while True:
            own, of_all = start.used(monotonic_ns()), self.share()
            if own + weight <= most and of_all + weight <= most * _STARTS_OF_ALL:
                break
            await asyncio.sleep(_POLL_S)
        self._spent_by_others = of_all - own
        start.spend(weight, monotonic_ns())
        self._spent_by_age = self._spending.enter(weight)

    def spend(self, weight: int) -> None:
        """For a request that has left since the start. Other commands learn of it by `share`."""
        self._unshared += weight

    def share(self) -> int:
        """Returns what all commands have spent."""
        weight, self._unshared = self._unshared, 0
        return self._spending.enter(weight).total()

    async def share_aside(self) -> None:
        """A slow disk must not hold a running daemon's cancels up."""
        weight, self._unshared = self._unshared, 0
        if weight:
            await asyncio.to_thread(self._spending.enter, weight)

    def after_start(self, limit: RateLimit) -> RateLimit:
        """Returns one account's share of a limit, with what has been used and still counts.

        The venue counts this limit by address, so the accounts in this process split it evenly,
        after room has been left for each further account's own reads.
        """
        if limit.name != self._start.limit.name:
            return limit
        # Theirs is older, and leaves the window while the adapter's own share is still unused.
        others = max(self._spent_by_others - OWN_WEIGHT, 0)
        own = self._start.used(monotonic_ns())
        charged = max(own, min(own + others, _MOST_CHARGED * limit.capacity))
        sharers = max(len(self._accounts), 1)
        unpaced = (sharers - 1) * (OWN_WEIGHT - _PACED_WEIGHT) * limit.window_s / 60
        capacity = (limit.capacity - unpaced) / sharers
        ago = tuple((age_s, weight / sharers) for age_s, weight in self._newest(charged))
        return replace(limit, capacity=capacity, spent_at_start=charged / sharers, spent_ago=ago)

    def _newest(self, weight: float) -> list[tuple[int, float]]:
        """The ages of so much weight, oldest first. What is left out expires before any of it."""
        parts = []
        for age_s, spent in sorted(self._spent_by_age.items()):
            if weight > 0:
                parts.append((age_s, min(spent, weight)))
            weight -= spent
        return parts[::-1]


_hosts: WeakValueDictionary[str, Host] = WeakValueDictionary()


def host_at(origin: str, start_limit: RateLimit) -> Host:
    return _hosts.setdefault(origin, Host(start_limit, origin))

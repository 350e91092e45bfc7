"""What a venue can do and how often, as plain data, and the meter that counts against it."""

import math
from collections import deque
from typing import Final

from msgspec import Struct
from msgspec.structs import replace

from bot.domain.commands import Request
from bot.domain.units import NEVER, to_ns

# The requests that an `Allowance` counts.
ACTIONS: Final = frozenset(
    {Request.PLACE, Request.AMEND, Request.CANCEL, Request.DEAD_MAN, Request.ADD_MARGIN}
)
# The venue counts a request when it arrives, which may be this much later than we did.
TRANSIT_S: Final = 0.5
# Multiples of this add up exactly, so that a meter empties to zero and not to a rounding error.
_WEIGHT_STEP: Final = 2**-10


class RateLimit(Struct, frozen=True):
    """At most `capacity` of weight in any `window_s`. A request that is not listed is free."""

    name: str
    capacity: float
    window_s: float
    weights: dict[Request, float]
    # Reads that one request answers for all pairs. `for_pairs` splits their weight.
    shared_by_pairs: tuple[Request, ...] = ()
    # What the adapter used in connecting, in the window before the engine's start.
    spent_at_start: float = 0.0
    # `for_pairs` has split a weight, which adds up only if each pair is asked about every time.
    is_split: bool = False
    # How many pairs the weights of those reads are split between.
    split_between: int = 1
    # The parts of `spent_at_start` whose age is known, as seconds and weight, oldest first.
    spent_ago: tuple[tuple[float, float], ...] = ()

    def for_pairs(self, pairs: int) -> "RateLimit":
        shares = {
            kind: math.ceil(self.weights[kind] * self.split_between / pairs / _WEIGHT_STEP)
            * _WEIGHT_STEP
            for kind in self.shared_by_pairs
        }
        return replace(
            self,
            weights=self.weights | shares,
            is_split=self.is_split or bool(shares),
            split_between=pairs if shares else 1,
        )


class Allowance(Struct, frozen=True):
    """A lifetime count of actions that only traded volume adds to, as on Hyperliquid.

    Once it is spent the venue takes one action every `trickle_s`, and cancels.
    """

    initial: float
    per_usd_traded: float
    trickle_s: float
    # For the operator: how to get more.
    cure: str = ""


class Capabilities(Struct, frozen=True):
    amend: bool = False
    # How many commands of one kind an adapter may put in one request.
    batch_size: int = 1
    dead_man: bool = False
    limits: tuple[RateLimit, ...] = ()
    allowance: Allowance | None = None
    # After this long a request in transit can no longer take effect: its signature has lapsed.
    request_lifetime_s: float = 5.0
    # A real venue's public book shows our own orders; a paper venue's feed cannot.
    book_shows_our_orders: bool = False
    # The same lifetime for an immediate order, where the adapter signs those for less.
    immediate_lifetime_s: float | None = None
    # The venue does not ban for a cancel during a wait, so only a refused cancel stops cancels.
    cancels_while_throttled: bool = False
    # How much longer than a read an order usually takes, as where it waits for a block.
    order_delay_s: float = 0.0
    # One market's dead-man switch can be disarmed without disarming the others'.
    dead_man_by_market: bool = False
    # How many markets one address may stream, over all its sockets.
    most_markets: int = 10_000
    # The switch cannot be set to fire sooner than this.
    shortest_dead_man_s: float = 0.0
    # How long the venue holds a quote or a cancel on purpose, and an immediate order.
    maker_delay_s: float = 0.0
    taker_delay_s: float = 0.0

    def lifetime_s(self, *, post_only: bool) -> float:
        """How long after it is sent an order can still take effect."""
        if post_only or self.immediate_lifetime_s is None:
            return self.request_lifetime_s
        return self.immediate_lifetime_s


class WindowMeter:
    """The weight spent against one limit, over a sliding window."""

    def __init__(self, limit: RateLimit, margin_s: float = 0.0) -> None:
        self.limit = limit
        self._window_ns = to_ns(limit.window_s + margin_s)
        self._spent: deque[tuple[int, float]] = deque()
        self._total = 0.0

    def used(self, now: int) -> float:
        spent = self._spent
        while spent and spent[0][0] <= now:
            self._total -= spent.popleft()[1]
        return self._total if spent else 0.0

    def spend(self, weight: float, now: int) -> None:
        self._spent.append((now + self._window_ns, weight))
        self._total += weight

    def refund(self, weight: float, spent_at: int) -> None:
        """For a request that never left."""
        entry = (spent_at + self._window_ns, weight)
        if entry in self._spent:
            self._spent.remove(entry)
            self._total -= weight

    def free_at(self, weight: float, now: int) -> int:
        """When `weight` will fit, if nothing else is spent."""
        excess = self.used(now) + weight - self.limit.capacity
        if excess <= 0:
            return now
        for expiry, spent in self._spent:
            excess -= spent
            if excess <= 0:
                return expiry
        return NEVER

"""What the suite needs from whoever runs it, and the probe that it drives a venue with."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from secrets import randbits
from typing import Any, Final, Protocol, TypeVar

from msgspec.structs import replace

from bot.domain.client_ids import SESSION_BITS, ClientIds
from bot.domain.commands import Command, Place, QueryAccount, QueryOpenOrders
from bot.domain.events import (
    Accepted,
    AccountReport,
    Event,
    Fill,
    OpenOrders,
    OrderStatus,
    OrderUpdate,
    Outcome,
    RestingOrder,
)
from bot.domain.instrument import Instrument
from bot.domain.sides import BUY, Leg, Side
from bot.domain.units import ZERO
from bot.ports import Venue

E = TypeVar("E", bound=Event)
T = TypeVar("T")

_POLL_S: Final = 0.01
_PATIENCE_S: Final = 30.0
# Far enough from the best price not to trade by chance, and inside every venue's price band.
_AWAY: Final = 0.01
_LEAST_ORDER_USD: Final = Decimal(50)


class ConformanceError(AssertionError):
    """The venue broke its contract."""


class Harness(Protocol):
    """A started venue on a flat, funded account with no orders, in a calm market.

    Give each check a fresh one, and never one that holds real money: the checks trade.
    """

    @property
    def venue(self) -> Venue: ...

    @property
    def leg(self) -> Leg: ...

    @property
    def pair(self) -> str: ...

    @property
    def instrument(self) -> Instrument: ...

    @property
    def events(self) -> Sequence[Event]:
        """All that the venue has emitted so far."""

    def best_prices(self) -> tuple[float, float]:
        """Other people's bid and ask."""

    async def wait(self, seconds: float) -> None:
        """Let this much of the venue's time pass: sleep, or step a virtual clock."""

    async def fill(self, order: Place) -> None:
        """Have a taker trade with all of this resting order."""


def expect(condition: object, message: str) -> None:
    if not condition:
        raise ConformanceError(message)


class Probe:
    def __init__(self, harness: Harness) -> None:
        self.harness = harness
        self.pair = harness.pair
        self.client_ids = ClientIds(randbits(SESSION_BITS))
        self._requests = 0

    def command(self, kind: Callable[..., T], *fields: object, **named: object) -> T:
        self._requests += 1
        return kind(self._requests, self.harness.leg, *fields, **named)

    def quote(self, side: Side, away: float = _AWAY, **changes: Any) -> Place:
        """A small post-only order, this share of the price behind the best on its side."""
        rules = self.harness.instrument
        bid, ask = self.harness.best_prices()
        price = rules.round_price((bid if side is BUY else ask) * (1 - side * away), side)
        least = max(2 * rules.min_size, max(2 * rules.min_notional, _LEAST_ORDER_USD) / price)
        size = rules.round_size(float(least)) + rules.size_step
        terms = self.pair, self.client_ids.next(), side, price, size
        return replace(self.command(Place, *terms, post_only=True), **changes)

    def crossing(self, side: Side, **changes: Any) -> Place:
        """A small order priced through the other side of the book."""
        bid, ask = self.harness.best_prices()
        return self.quote(side, away=-_AWAY - (ask - bid) / bid, **changes)

    def heard(self, kind: type[E]) -> list[E]:
        return [event for event in self.harness.events if isinstance(event, kind)]

    async def until(self, find: Callable[[], T | None], what: str, within_s: float = 0) -> T:
        for _ in range(round((_PATIENCE_S + within_s) / _POLL_S)):
            if found := find():
                return found
            await self.harness.wait(_POLL_S)
        last = list(self.harness.events[-5:])
        raise ConformanceError(f"the venue never sent {what}; its last events were {last}")

    def submit(self, *commands: Command) -> None:
        before = len(self.harness.events)
        self.harness.venue.submit(commands)
        expect(len(self.harness.events) == before, "submit emitted before it returned")

    async def outcome(self, command: Command) -> Outcome:
        def find() -> Outcome | None:
            outcomes = self.heard(Outcome)
            return next((o for o in outcomes if o.request_id == command.request_id), None)

        return await self.until(find, f"an outcome for {command}")

    async def ask(self, command: Command, answer: type[E]) -> E:
        self.submit(command)
        outcome = await self.outcome(command)
        if not isinstance(outcome, answer):
            raise ConformanceError(f"{command} needs {answer.__name__}, and got {outcome}")
        return outcome

    async def place(self, order: Place) -> Place:
        await self.ask(order, Accepted)
        return order

    async def ended(self, client_id: str, within_s: float = 0) -> OrderUpdate:
        def find() -> OrderUpdate | None:
            updates = (u for u in self.heard(OrderUpdate) if u.client_id == client_id)
            return next((u for u in updates if u.status is not OrderStatus.OPEN), None)

        return await self.until(find, f"the last update of order {client_id}", within_s)

    async def fills(self, order: Place) -> list[Fill]:
        """Its distinct fills, once they add up to its size."""

        def find() -> list[Fill] | None:
            own = {f.trade_id: f for f in self.heard(Fill) if f.client_id == order.client_id}
            whole = sum((fill.size for fill in own.values()), ZERO) == order.size
            return list(own.values()) if whole else None

        return await self.until(find, f"fills that add up to {order}")

    async def resting(self) -> dict[str, RestingOrder]:
        listed = await self.ask(self.command(QueryOpenOrders, self.pair), OpenOrders)
        expect(listed.pair == self.pair, f"{listed} names another pair")
        return {order.client_id: order for order in listed.orders}

    async def account(self) -> AccountReport:
        report = await self.ask(self.command(QueryAccount), AccountReport)
        expect(self.pair in report.positions, f"{report} leaves out {self.pair}")
        return report

    async def expect_position(self, size: Decimal) -> None:
        held = (await self.account()).positions[self.pair].size
        expect(held == size, f"the position should be {size}, and is reported as {held}")

    def audit(self) -> None:
        """What must hold of everything that the venue emitted."""
        answered = [outcome.request_id for outcome in self.heard(Outcome)]
        expect(len(answered) == len(set(answered)), f"a request was answered twice: {answered}")
        for event in self.harness.events:
            expect(getattr(event, "leg", None) is self.harness.leg, f"{event} has the wrong leg")
            expect(type(event.time) is int, f"{event} is not stamped in whole nanoseconds")

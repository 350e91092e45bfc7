"""What a venue's own class writes: the abstract methods, and `place` and `cancel`.

The rest have defaults. `Account` adds what is the same for every venue.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Coroutine, Sequence
from decimal import Decimal
from typing import Any, ClassVar, Generic, NamedTuple

from adapters.live import findings
from adapters.live.failures import RefusedError, VenueError
from adapters.live.feed import C
from adapters.live.markets import Market
from adapters.live.sockets import Channel
from adapters.live.values import Json, Stamp
from bot.domain import events
from bot.domain.commands import Amend, ArmDeadMan, Cancel, Place
from bot.domain.events import Fill, OrderUpdate, Reason
from bot.domain.limits import Capabilities
from bot.domain.sides import VenueId
from bot.ports import Finding

Action = Place | Amend | Cancel | ArmDeadMan
# For each command of a request: None if it was accepted.
Verdicts = Sequence[VenueError | None]


class Fees(NamedTuple):
    maker_bp: float
    taker_bp: float


class AccountContract(ABC, Generic[C]):
    venue_capabilities: Capabilities
    # An accepted order that the stream does not mention within this long shows a dead stream.
    echo_within_s: ClassVar[float] = 10.0
    streams_immediate_orders: ClassVar[bool] = True
    # How much longer than its window an immediate order can live, where that is measured later.
    immediate_slack_s: ClassVar[float] = 0.0
    # `take_market` sees to all that it keeps for each market.
    adds_markets: ClassVar[bool] = False

    def __init__(self, client: C) -> None:
        self.client = client
        self.context = client.context
        self.leg: VenueId = client.context.leg
        # As in `QueryFills` and `OpenOrders`, of the latest of each.
        self.page_size = self.orders_elsewhere = 0

    def stamp(self) -> Stamp:
        return self.context.clock(), self.leg

    # The stream, and reads.

    @abstractmethod
    def channel(self) -> Channel:
        """The account's stream, which gives its frames to `take`."""

    @abstractmethod
    def read(self, frame: bytes) -> None: ...

    @abstractmethod
    async def fetch_order(self, market: Market, client_id: str) -> OrderUpdate: ...

    @abstractmethod
    async def fetch_open_orders(self, market: Market) -> list[events.RestingOrder]: ...

    @abstractmethod
    async def fetch_fills(self, market: Market, since: int) -> list[Fill]: ...

    @abstractmethod
    async def fetch_payments(self, since: int) -> list[events.FundingPaid | events.Transfer]: ...

    @abstractmethod
    async def fetch_account(self, request_id: int) -> events.AccountReport: ...

    async def fetch_fees(self) -> dict[str, Fees]:
        """A pair that is left out keeps the fees of the configuration."""
        return {}

    # The set-up.

    async def examine(self) -> list[Finding]:
        """Looks at the account's modes and each market's terms, and changes nothing."""
        return await self.examine_access()

    async def examine_key(self) -> list[Finding]:
        """The key's rights and its expiry."""
        return [findings.unknown_key(self.client.title)]

    async def examine_access(self) -> list[Finding]:
        """The least that shows that the key and the reads are those of the same account."""
        await self.fetch_open_orders(next(iter(self.client.markets.values())))
        return []

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return []

    def take_market(self, market: Market) -> None:
        """It has been added since the start, and is only watched so far."""

    def review_soon(self) -> None:
        """A market's terms may have to be set, as when one that was watched is to be traded."""

    # Actions.

    async def add_margin(self, market: Market, amount_usd: Decimal) -> None:
        """Moves free margin to an isolated position, in one request that is never repeated."""
        await unsupported("way to add margin")

    def place(self, market: Market, order: Place) -> Awaitable[Json]:
        return unsupported("way to place an order")

    def cancel(self, market: Market, client_id: str) -> Awaitable[Json]:
        """Done once the order has left the book. See `confirm_cancel`."""
        return unsupported("way to cancel an order")

    def arm_dead_man(self, market: Market, timeout_s: float) -> Awaitable[Json]:
        return unsupported("dead-man switch for this account")

    def can_batch(self, batch: Sequence[Action], action: Action) -> bool:
        """Whether one request can carry this action too."""
        return False

    def send_batch(self, batch: Sequence[Action]) -> Awaitable[Json]:
        """Sends one request, before it returns wherever it can. Override it to amend or batch."""
        (action,) = batch
        market = self.client.markets[action.pair]
        if isinstance(action, Cancel):
            return self.cancel(market, action.client_id)
        if isinstance(action, Place):
            return self.place(market, action)
        if isinstance(action, ArmDeadMan):
            return self.arm_dead_man(market, action.timeout_s)
        return unsupported("amendment that takes a new client id")

    async def read_verdicts(self, batch: Sequence[Action], reply: Json) -> Verdicts:
        """For a venue whose successful reply can still hold a refusal, or an order's end."""
        return [None] * len(batch)

    @abstractmethod
    def on_verdict(self, action: Action, verdict: VenueError | None, sent_at: float) -> None:
        """Called before the engine hears the outcome. `sent_at` is by `time.monotonic`."""


async def unsupported(what: str) -> Json:
    raise RefusedError(Reason.UNSUPPORTED, f"has no {what}", unsent=True)

"""What an adapter implements. The bot finds adapters through entry points, and nothing else.

`perpmaker.adapters` holds a `LiveAdapter` or a `SimulatedAdapter` under the name that a
configuration gives as `adapter`. `perpmaker.services` holds the paper venue, the fault link, the
file readers, the recorder and the emulator.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from bot.domain.commands import Command
from bot.domain.events import Event, VenueEvent
from bot.domain.limits import Capabilities
from bot.domain.scheduler import Scheduler
from bot.domain.sides import Leg
from bot.domain.units import ZERO

if TYPE_CHECKING:
    from pydantic import BaseModel

Emit = Callable[[Event], None]
Clock = Callable[[], int]


class Venue(Protocol):
    """An account that takes commands."""

    @property
    def capabilities(self) -> Capabilities: ...

    def submit(self, commands: Sequence[Command]) -> None:
        """Never blocks, raises, retries an order, or emits before it returns."""


# Real venues.


class LivePart(Protocol):
    async def start(self) -> None:
        """Connect and load what is needed. A `PerpmakerError` names the venue and the cure."""

    async def run(self) -> None:
        """Emit events until cancelled, reconnecting for ever. An exception stops the daemon."""

    async def close(self) -> None:
        """Release every socket; safe at any point, a failed `start` included."""


class LiveVenue(Venue, LivePart, Protocol):
    """It emits `InstrumentChanged` for each pair on `start`, so that it works with no feed."""


@dataclass(frozen=True)
class LiveContext:
    leg: Leg
    # The adapter's own keys of [dex] or [cex], as an instance of its `settings_model`.
    settings: Any
    # The symbol of each pair on this venue, in ccxt's spelling.
    symbols: Mapping[str, str]
    emit: Emit
    # Nanoseconds since 1970 that never jump. Events are stamped with it.
    clock: Clock
    # Looks a name up in the environment or the secret files, and has it masked from then on.
    secret: Callable[[str], str | None] = lambda name: None
    leverage: float = 1.0
    # Coins in one listed unit, where the symbol does not say.
    multipliers: Mapping[str, int] = field(default_factory=dict)
    # For the CEX's feed: the DEX's currency if it is another one, which asks for `CurrencyRate`.
    foreign_currency: str | None = None


@dataclass(frozen=True)
class Finding:
    """One line of `perpmaker check`."""

    topic: str
    verdict: Literal["ok", "warning", "failed"]
    detail: str
    cure: str = ""


@dataclass(frozen=True)
class Listing:
    """One market of `perpmaker scan`. `coin` is without any thousand-coin prefix."""

    symbol: str
    coin: str
    bid: float
    ask: float
    volume_usd_per_day: float
    funding_bp_per_hour: float
    maker_fee_bp: float
    taker_fee_bp: float
    min_order_usd: float


@runtime_checkable
class LiveAdapter(Protocol):
    @property
    def settings_model(self) -> type[BaseModel]: ...

    @property
    def capabilities(self) -> Capabilities:
        """The real venue's, which a paper venue on its feed applies too."""

    @property
    def base_fees_bp(self) -> tuple[float, float]:
        """Maker and taker, for a configuration that gives none."""

    def feed(self, context: LiveContext) -> LivePart:
        """Public data. It needs no key and signs nothing."""

    def venue(self, context: LiveContext) -> LiveVenue:
        """Raises `BadInputError` if a key is missing, or the adapter is a feed only."""

    async def check(self, context: LiveContext, funds_usd: float | None) -> list[Finding]:
        """Changes nothing. `funds_usd` is what the leg needs; None checks public data alone."""

    async def listings(self, context: LiveContext) -> list[Listing]: ...


# Simulated markets.


@dataclass(frozen=True)
class SimulationContext:
    # Each pair's [pairs.X.simulation], as an instance of the adapter's `pair_model`.
    pairs: Mapping[str, Any]
    start_time: int
    seed: int
    with_cex: bool = True
    # Where a restarted paper run left each pair's prices.
    last_mids: Mapping[tuple[Leg, str], float] = field(default_factory=dict)


@runtime_checkable
class SimulatedAdapter(Protocol):
    @property
    def pair_model(self) -> type[BaseModel]: ...

    def market(self, context: SimulationContext) -> Iterator[VenueEvent]:
        """Both venues' events in order of `time`, without end; sweeps among them."""


# The paper venue.


@dataclass(frozen=True)
class PaperTerms:
    leg: Leg
    pairs: tuple[str, ...]
    capital_usd: Decimal
    leverage: float = 1.0
    maker_fee_bp: float = 0.0
    taker_fee_bp: float = 0.0
    # One way, for commands and for what comes back.
    latency_ns: int = 0
    capabilities: Capabilities = field(default_factory=lambda: Capabilities(amend=True))
    # On a simulated market sweeps alone fill quotes; on real data, prints and the book do.
    filled_by_sweeps: bool = False
    # What a restarted paper run holds, and what its trading has done to its cash.
    positions: Mapping[str, Decimal] = field(default_factory=dict)
    cash_usd: Decimal = ZERO


class SimulatedVenue(Venue, Protocol):
    def observe(self, event: VenueEvent) -> None:
        """See this leg's market, before the engine does. It may emit before it returns."""


PaperVenueFactory = Callable[[PaperTerms, Scheduler, Emit], SimulatedVenue]

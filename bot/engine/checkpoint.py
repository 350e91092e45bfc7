"""The stored form of all that outlives the process.

No part of the engine works on these structs. Each part starts from one, and makes a new one when
it is saved, so a part can be renamed or rebuilt without touching what users have stored.
"""

from decimal import Decimal
from typing import Any, Final

import msgspec
from msgspec import Struct, field

from bot.domain.errors import BadInputError
from bot.domain.sides import CEX, DEX, VenueId
from bot.domain.units import NEVER, ZERO
from bot.engine.reasons import Cause
from bot.estimators.forecast import SavedForecast

VERSION: Final = 2


class SavedWatermark(Struct, frozen=True):
    floor: int | None = None
    ids: dict[str, int] = field(default_factory=dict)


class SavedPosition(Struct, frozen=True):
    position: Decimal = ZERO
    cash: Decimal = ZERO
    fees: Decimal = ZERO
    funding: Decimal = ZERO
    mark: float = 0.0
    fills: int = 0
    volume_usd: float = 0.0
    outside: Decimal = ZERO
    agreed: bool = False
    seen: SavedWatermark = field(default_factory=SavedWatermark)
    dollar: float = 1.0


class SavedAttribution(Struct, frozen=True):
    spread: float = 0.0
    adverse_selection: float = 0.0
    hedge_slippage: float = 0.0
    # The fields of each `PendingMarkout`, in their order.
    young: tuple[tuple[int, float, float, float], ...] = ()
    held: float = 0.0
    held_reference_usd: float = 0.0
    held_premium_usd: float = 0.0
    hedge_usd: float = 0.0
    hedge_reference_usd: float = 0.0
    tracking_error: float = 0.0
    depth_sum: float = 0.0
    markout_sum: float = 0.0


class SavedControls(Struct, frozen=True):
    halt: Cause | None = None
    hold: str = ""
    only_dust: bool = False
    stopped_out: bool = False
    flattened_in_halt: bool = False
    flattened: bool = False


class SavedTenure(Struct, frozen=True):
    stage: str = "quoting"
    since: int = 0
    began: int = 0
    ended: int = NEVER


class SavedLedger(Struct, frozen=True):
    born: int
    quote_venue: VenueId
    proxy: bool = False
    positions: dict[VenueId, SavedPosition] = field(default_factory=dict)
    attribution: SavedAttribution = field(default_factory=SavedAttribution)
    controls: SavedControls = field(default_factory=SavedControls)
    tenure: SavedTenure = field(default_factory=SavedTenure)


class SavedActivity(Struct, frozen=True):
    seconds: float = 0.0
    square_lot_seconds: float = 0.0
    square_net_lot_seconds: float = 0.0
    max_abs_lots: float = 0.0
    orders_sent: int = 0
    seconds_out: dict[str, float] = field(default_factory=dict)
    markouts: dict[str, tuple[float, float]] = field(default_factory=dict)
    side_markouts: dict[str, tuple[float, float]] = field(default_factory=dict)


class SavedGate(Struct, frozen=True):
    open: bool = False
    has_opened: bool = False
    trial_lost_usd: float = 0.0


class SavedEdgeCheck(Struct, frozen=True):
    usd: float = 0.0
    predicted: float = 0.0
    realised: float = 0.0
    squares: float = 0.0


class SavedLosses(Struct, frozen=True):
    peak: float = 0.0
    day: int = 0
    day_start: float = 0.0
    highest: float = 0.0
    largest_drawdown: float = 0.0


class SavedMeasurements(Struct, frozen=True):
    version: int
    time: int
    # The settings that the shadow quotes stood for.
    measured_for: str
    forecast: SavedForecast
    sums: bytes
    seconds: list[float]


class SavedMarket(Struct, frozen=True):
    activity: SavedActivity = field(default_factory=SavedActivity)
    gate: SavedGate = field(default_factory=SavedGate)
    knowledge: bytes = b""
    losses: SavedLosses = field(default_factory=SavedLosses)
    usual_spreads: dict[VenueId, float] = field(default_factory=dict)
    reference_bases: dict[VenueId, float] = field(default_factory=dict)
    # `SavedMeasurements`, which have a version and a checksum of their own.
    measurements: bytes = b""
    edge_check: SavedEdgeCheck = field(default_factory=SavedEdgeCheck)
    # What each plug-in saved, as MessagePack.
    plugins: dict[str, bytes] = field(default_factory=dict)


class SavedAllocation(Struct, frozen=True):
    capital_share: float | None = None
    returns: tuple[float, ...] = ()


class SavedBetas(Struct, frozen=True):
    index: str = ""
    by_pair: dict[str, float] = field(default_factory=dict)


class SavedPortfolio(Struct, frozen=True):
    born: int
    ledgers: dict[str, SavedLedger] = field(default_factory=dict)
    payments: dict[VenueId, SavedWatermark] = field(default_factory=dict)
    transfers_usd: Decimal = ZERO
    collateral_dollars: dict[VenueId, float] = field(default_factory=dict)
    revaluation_usd: float = 0.0


class SavedEngine(Struct, frozen=True):
    portfolio: SavedPortfolio
    version: int = VERSION
    seconds: float = 0.0
    market_events: int = 0
    # The process stopped with every order accounted for, so nothing can still be on its way.
    clean: bool = True
    losses: SavedLosses = field(default_factory=SavedLosses)
    # These two also keep the pairs that have left the configuration, but no market that is watched.
    markets: dict[str, SavedMarket] = field(default_factory=dict)
    allocations: dict[str, SavedAllocation] = field(default_factory=dict)
    selection_held: bool = False
    # The pairs that a crash could leave with a hedge resting.
    resting_hedges: tuple[str, ...] = ()
    # Kept only while they size a hedge of the account.
    betas: SavedBetas = field(default_factory=SavedBetas)


def encode_checkpoint(saved: SavedEngine | SavedMarket) -> bytes:
    return msgspec.msgpack.encode(saved)


def decode_market(data: bytes | None) -> SavedMarket:
    """A watched market holds no money, so what cannot be read is simply learned again."""
    try:
        return msgspec.msgpack.decode(data or b"", type=SavedMarket)
    except msgspec.DecodeError:
        return SavedMarket()


def decode_checkpoint(data: bytes) -> SavedEngine:
    try:
        fields = msgspec.msgpack.decode(data, type=dict[str, Any])
        if (version := fields.get("version", 0)) > VERSION:
            raise BadInputError(
                f"the saved state is from a newer perpmaker (version {version}; this one reads up "
                f"to {VERSION}). Upgrade perpmaker."
            )
        return msgspec.convert(fields if version > 1 else _from_version_1(fields), SavedEngine)
    except (msgspec.DecodeError, LookupError, TypeError) as error:
        raise BadInputError(
            f"the saved state is damaged ({error}). Restore the state folder from a backup."
        ) from None


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """It had two venues, and one flat table for each pair. A struct ignores others' fields."""
    ledgers = {
        name: pair
        | {
            "quote_venue": DEX,
            "positions": {DEX: pair[DEX], CEX: pair[CEX]},
            "attribution": pair["attribution"]
            | {"hedge_reference_usd": pair["attribution"]["hedge_usd"]},
            "controls": pair,
        }
        for name, pair in old["pairs"].items()
    }
    portfolio = old | {"ledgers": ledgers}
    return old | {"portfolio": portfolio, "markets": old["pairs"], "allocations": old["pairs"]}

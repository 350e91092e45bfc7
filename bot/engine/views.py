"""What the engine shows of itself: for summaries, `status`, metrics and reports."""

import math
from collections.abc import Iterable

from msgspec import Struct, field
from msgspec.structs import astuple, replace

from bot.engine.reasons import Cause, ReasonCode
from bot.estimators.edge_table import EdgePoint
from bot.estimators.estimates import Estimates
from bot.estimators.forecast import SignalWorth


class Pnl(Struct, frozen=True):
    """Dollars, each signed as a gain. The parts add up to the total."""

    total: float = 0.0
    spread: float = 0.0
    adverse_selection: float = 0.0
    inventory: float = 0.0
    basis: float = 0.0
    hedge_slippage: float = 0.0
    hedge_fees: float = 0.0
    maker_fees: float = 0.0
    funding: float = 0.0


def sum_pnl(pnls: Iterable[Pnl]) -> Pnl:
    return Pnl(*map(math.fsum, zip(*map(astuple, pnls), strict=True)))


class VenueSummary(Struct, frozen=True):
    """What one pair has traded on one venue."""

    mid: float | None = None
    fills: int = 0
    volume_usd: float = 0.0


class Activity(Struct, frozen=True):
    """A market's running totals. Two of them give the figures of the time between."""

    seconds: float = 0.0
    square_lot_seconds: float = 0.0
    square_net_lot_seconds: float = 0.0
    orders_sent: int = 0
    seconds_out: dict[str, float] = field(default_factory=dict)
    # By our side and the horizon ("buy 0.5"): the dollars traded, and those times their markout.
    markouts: dict[str, tuple[float, float]] = field(default_factory=dict)

    def markouts_by_side_bp(self) -> dict[str, dict[str, float]]:
        curves: dict[str, dict[str, float]] = {}
        for key, (usd, total) in self.markouts.items():
            side, horizon = key.split()
            curves.setdefault(side, {})[horizon] = total / usd
        return curves


class PairSummary(Struct, frozen=True, kw_only=True):
    pnl_usd: Pnl
    fills: int
    hedges: int
    orders_sent: int
    volume_usd: float
    hedge_volume_usd: float
    mean_depth_bp: float
    markout_bp: float
    # Against us, by horizon in seconds ("0.5").
    markout_curve_bp: dict[str, float]
    mean_square_lots: float
    mean_square_net_lots: float
    max_abs_lots: float
    quoting_fraction: float
    # Time with no quote resting, by reason.
    seconds_out: dict[str, float]
    # `dex` is the quote venue, and `cex` all hedges together, or the reference if there are none.
    dex_position: float
    cex_position: float
    dex_mid: float | None
    cex_mid: float | None
    estimates: dict[str, float | None]
    # In coins, by the name of each venue that the pair trades on.
    positions: dict[str, float] = field(default_factory=dict)
    # By the name of each of the pair's venues, whatever its role.
    venues: dict[str, VenueSummary] = field(default_factory=dict)
    # `markout_curve_bp` for our buys and our sells apart.
    markouts_by_side_bp: dict[str, dict[str, float]] = field(default_factory=dict)
    # What a quote's fill was expected to be worth 5 s later, after costs, and what it was. The
    # error is that of their difference.
    predicted_edge_bp: float | None = None
    realised_edge_bp: float | None = None
    realised_edge_error_bp: float | None = None


class Summary(Struct, frozen=True, kw_only=True):
    """Over the whole life of the state folder. The driver adds `wall_seconds`."""

    start_time: str
    seconds: float
    market_events: int
    pnl_usd: Pnl
    pairs: dict[str, PairSummary]
    # The deepest fall of the profit from a peak, as the loss limits saw it.
    largest_drawdown_usd: float = 0.0

    def without_unquoted(self) -> "Summary":
        """For a person: it leaves out the markets that have been watched, and never quoted."""
        pairs = {
            name: pair
            for name, pair in self.pairs.items()
            if pair.orders_sent
            or pair.fills
            or pair.hedges
            or ReasonCode.WATCHING not in pair.seconds_out
        }
        return replace(self, pairs=pairs)


class QuoteStatus(Struct, frozen=True, kw_only=True):
    """One side: its best resting order if any, and what its depth from the centre is made of."""

    price: float | None
    size: float
    depth_bp: float | None
    # Under the keys reach, adverse_selection, fee, skew, carry and widening; they add up.
    parts_bp: dict[str, float]
    out: Cause | None
    # Why the quote stands where it does, where its parts alone do not say.
    why: str = ""


class PairStatus(Struct, frozen=True, kw_only=True):
    # quoting, reducing, waiting, paused, flattening or halted.
    state: str
    out: Cause | None
    bid: QuoteStatus
    ask: QuoteStatus
    centre: float | None
    premium_bp: float
    cancel_threshold_bp: float
    lots: float
    net_lots: float
    max_lots: float
    max_net_lots: float
    net_exposure_usd: float
    capital_share: float
    gate_open: bool
    # The share of the half-spread that is lost, ξ, and its standard error.
    loss_share: float | None
    loss_share_error: float | None
    # none, partial or full.
    hedge_regime: str
    hedge_viability: float | None
    # What the model expects of the quotes as they stand.
    expected_fills_per_hour: float | None
    expected_markout_bp: float | None
    estimates: Estimates
    # The next three are by venue.
    feed_age_s: dict[str, float]
    funding_bp_per_hour: dict[str, float]
    # The venue's position less ours, at the last reconciliation.
    position_difference: dict[str, float]
    # The operator's standing order, which a halt may hide from `state`: pause, flatten,
    # flatten_passive, or empty.
    hold: str = ""
    # The value of a `Mode`.
    mode: str = ""
    # Each reference's share in the reference price. One that is stale or outvoted has none.
    reference_weights: dict[str, float] = field(default_factory=dict)
    # What the fills of the last hour or so earned beyond the prediction, and its standard error.
    edge_surprise_bp: float | None = None
    edge_surprise_error_bp: float | None = None
    # The surface strategy's signals, and its shadow quotes' results after 5 s.
    signals: list[SignalWorth] = field(default_factory=list)
    edge: list[EdgePoint] = field(default_factory=list)
    # The part of `net_exposure_usd` that hedges the rest of the account. `net_lots` leaves it out.
    carried_usd: float = 0.0


class MarketRank(Struct, frozen=True, kw_only=True):
    name: str
    # watching, activating, quoting, draining or carrying.
    state: str
    # What quoting it is expected to earn, and the standard error. None while too little is known.
    usd_per_hour: float | None
    error_usd_per_hour: float | None
    # What it is ranked by: a lower bound, for the part of its position that the margin carries.
    score_usd_per_hour: float | None
    reason: str


class VenueStatus(Struct, frozen=True, kw_only=True):
    """A venue that only gives prices has no account, and so leaves the defaults."""

    reconciled: bool
    links_up: dict[str, bool]
    equity_usd: float | None = None
    free_margin_usd: float | None = None
    # The share by which prices must move against the account to liquidate it; None when flat.
    liquidation_distance: float | None = None
    # The share used of each limit, by its name.
    budget_used: dict[str, float] = field(default_factory=dict)
    allowance_left: float | None = None
    dead_man_armed: bool = False
    # Counts since this process started: by kind of request, by reason, by kind of difference.
    requests: dict[str, int] = field(default_factory=dict)
    refusals: dict[str, int] = field(default_factory=dict)
    differences: dict[str, int] = field(default_factory=dict)
    round_trip_ms: float | None = None


class Status(Struct, frozen=True, kw_only=True):
    # starting, running, paused, halted, stopping or stopped.
    state: str
    # Feeds are fresh and the accounts reconciled.
    ready: bool
    halt: Cause | None
    # What the venues hold. Until each has reported: the capital, transfers and profit.
    equity_usd: float
    daily_pnl_usd: float
    drawdown_usd: float
    max_daily_loss_usd: float
    max_drawdown_usd: float
    # Alerts raised since this process started, by code.
    alerts: dict[str, int]
    venues: dict[str, VenueStatus]
    # A watched market is left out, unless it is paused or halted.
    pairs: dict[str, PairStatus]
    # Of all pairs together, longs less shorts.
    net_exposure_usd: float = 0.0
    max_net_exposure_usd: float | None = None
    # How many markets are only watched.
    watched: int = 0
    # The account's hedge times its betas, and the net that it lets stand: None if there is none.
    account_hedge_usd: float = 0.0
    hedge_band_usd: float | None = None

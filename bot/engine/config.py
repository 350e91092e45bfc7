"""The engine's settings, already checked. A field has the name of its key in the file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final, Literal

from bot.domain.plugins import Plugin
from bot.domain.sides import DEX, VenueId
from bot.estimators.estimates import ModelValues

HedgePolicyName = Literal["viability", "band", "full", "off"]
StrategyName = Literal["surface", "optimal", "hedged", "fixed", "avellaneda_stoikov"]
OnLossLimit = Literal["hedge", "close", "hold"]

_DAILY_LOSS_SHARE: Final = 0.05
_DRAWDOWN_SHARE: Final = 0.10


@dataclass(frozen=True)
class VenueConfig:
    maker_fee_bp: float = 0.0
    taker_fee_bp: float = 0.0
    # A book older than this pulls the quotes. Left out: 3 s, or 30 s where we quote,
    # because that book is often quiet.
    stale_after_s: float | None = None
    # The venue cancels our quotes after this long a silence; 0 leaves its switch alone.
    dead_man_s: float = 30.0
    # The share of the venue's rate limits that this process may use.
    budget_share: float = 1.0
    # What a cancel is taken to need at least, until orders have been timed.
    latency_ms: float = 0.0
    # The dollar that the venue settles in. Venues with the same text need no conversion.
    currency: str = ""
    # The other dollar, whose price in `currency` this venue's feed gives as `CurrencyRate`.
    foreign_currency: str | None = None


@dataclass(frozen=True)
class PairConfig:
    name: str
    lot_usd: float
    max_lots: float
    # Exposure beyond this is hedged at once. Left out: `max_lots`.
    max_net_lots: float | None = None
    # Left out: 10 over the largest position, in dollars.
    risk_aversion_per_usd: float | None = None
    strategy: StrategyName = "optimal"
    # The fixed strategy's depth.
    half_spread_bp: float = 10.0
    # How often the Avellaneda-Stoikov strategy looks at the market, and the horizon it plans for.
    refresh_s: float = 1.0
    horizon_s: float = 60.0
    levels: int = 1
    # Left out: the best threshold that the request budget allows.
    cancel_threshold_bp: float | None = None
    carry: bool = True
    step_ahead: bool = True
    markout_horizon_s: float = 5.0
    entry_gate: bool = True
    gate_entry: float = 0.95
    gate_exit: float = 1.05
    # Above 0: while the gate is shut, quote the smallest size until this much is lost.
    trial_loss_usd: float = 0.0
    hedge_policy: HedgePolicyName = "band"
    # The one hedge market is another asset: it hedges, but it is no reference.
    proxy_hedge: bool = False
    # How far past the best price a hedge or a closing order may trade.
    max_slippage_bp: float = 20.0
    # No quote further than this from the reference, and no quoting while the mids differ by more.
    price_band_bp: float = 500.0
    # Left out: two lots. It binds quotes; a hedge is bound by the exposure that it removes.
    max_order_usd: float | None = None
    model: ModelValues = field(default_factory=ModelValues)
    # Used for what is not pinned, until enough has been learned.
    warm_start: ModelValues = field(default_factory=ModelValues)
    # This pair's own loss limits, beside the account's.
    max_daily_loss_usd: float | None = None
    max_drawdown_usd: float | None = None
    # The roles. A venue may be both a hedge and a reference, but the quote venue is neither.
    quote_venue: VenueId = DEX
    hedge_venues: tuple[VenueId, ...] = ()
    reference_venues: tuple[VenueId, ...] = ()
    # What a fully hedged fill is to earn beyond its costs.
    profit_margin_bp: float = 0.0
    # The largest position that is hedged, and so exposed to the basis. Left out: `max_lots`.
    max_basis_lots: float | None = None
    # In a universe: the configuration no longer has it, and it is kept only until it has drained.
    retired: bool = False
    # The longest that a hedge may rest at the best price before it crosses.
    hedge_rest_s: float = 0.0
    # The pair whose latest return is one of this one's signals.
    leader: str | None = None
    # As `TradingHours` reads them. Left out: always.
    trading_hours: str | None = None
    # By role. `strategy` and `hedge_policy` then name the built-in ones that stand behind them.
    plugins: Mapping[str, Plugin] = field(default_factory=dict)
    plugin_timeout_s: float | None = None

    @property
    def traded_venues(self) -> tuple[VenueId, ...]:
        return (self.quote_venue, *self.hedge_venues)

    @property
    def resting_venues(self) -> tuple[VenueId, ...]:
        """Where an order of this pair may rest."""
        return self.traded_venues if self.hedge_rest_s else (self.quote_venue,)

    @property
    def venues(self) -> tuple[VenueId, ...]:
        return tuple(dict.fromkeys((*self.traded_venues, *self.reference_venues)))

    @property
    def hedges(self) -> bool:
        return bool(self.hedge_venues) and self.hedge_policy != "off"

    @property
    def hedges_each_fill(self) -> bool:
        return self.hedges and self.hedge_policy == "full" and not self.proxy_hedge

    @property
    def max_position_usd(self) -> float:
        return self.max_lots * self.lot_usd

    @property
    def net_limit_lots(self) -> float:
        return self.max_lots if self.max_net_lots is None else self.max_net_lots

    @property
    def learns_depth(self) -> bool:
        return self.model.reach_bp is None or self.model.adverse_selection_bp is None

    @property
    def risk_aversion(self) -> float:
        if self.risk_aversion_per_usd is None:
            return 10 / self.max_position_usd
        return self.risk_aversion_per_usd


@dataclass(frozen=True)
class RiskConfig:
    """The [risk] table."""

    # Left out: 5% and 10% of the capital.
    max_daily_loss_usd: float | None = None
    max_drawdown_usd: float | None = None
    # The quoted positions of all pairs together. Left out: on each quote venue, what its part
    # of the capital carries at the leverage.
    max_total_exposure_usd: float | None = None
    # A position found at the very first start.
    existing_position: Literal["refuse", "adopt"] = "refuse"
    # A manual trade, a liquidation or deleveraging halts quoting; this says whether the exposure
    # that it made is hedged, or left for the operator.
    outside_change: Literal["hold", "hedge"] = "hold"
    reconcile_every_s: float = 30.0
    # The price move that would liquidate a leg, at which to warn, stop adding, and shrink.
    margin_warn_distance: float = 0.15
    margin_stop_distance: float = 0.12
    margin_shrink_distance: float = 0.08
    # What becomes of the position when a loss limit halts quoting.
    on_loss_limit: OnLossLimit = "hedge"
    # All pairs' net exposure together, longs less shorts. Left out: no limit.
    max_net_exposure_usd: float | None = None
    # With a pair's name, each pair's exposure counts times its beta to that one.
    beta_to: str | None = None
    # The pairs on whose hedge venues the net exposure of all is hedged, once.
    hedge_with: tuple[str, ...] = ()
    # What that lets stand. Left out: half of the largest position, or of the limit if that is less.
    hedge_band_usd: float | None = None


@dataclass(frozen=True)
class UniverseConfig:
    """What the engine needs of the [universe] table."""

    # Markets that are activating or draining count too.
    max_quoted: int
    # A market is not replaced sooner than this, nor taken up again sooner after it has left.
    min_stay_s: float = 600.0
    # A market that is left has this long to work its position off with quotes.
    drain_s: float = 300.0


@dataclass(frozen=True)
class EngineConfig:
    pairs: tuple[PairConfig, ...]
    venues: Mapping[VenueId, VenueConfig]
    capital_usd: float
    leverage: float = 3.0
    risk: RiskConfig = field(default_factory=RiskConfig)
    # Left out: every pair is quoted.
    universe: UniverseConfig | None = None
    # A book that moves through a quote fills it. Only the simulator leaves fills to its takers.
    books_fill: bool = True

    @property
    def traded_venues(self) -> tuple[VenueId, ...]:
        """The venues on which we have an account. The others only give prices."""
        traded = {venue for pair in self.pairs for venue in pair.traded_venues}
        return tuple(venue for venue in self.venues if venue in traded)

    @property
    def max_daily_loss_usd(self) -> float:
        return self.risk.max_daily_loss_usd or _DAILY_LOSS_SHARE * self.capital_usd

    @property
    def max_drawdown_usd(self) -> float:
        return self.risk.max_drawdown_usd or _DRAWDOWN_SHARE * self.capital_usd

    @property
    def hedge_band_usd(self) -> float:
        risk = self.risk
        covered = [pair for pair in self.pairs if pair.name not in risk.hedge_with] or self.pairs
        largest = max(pair.max_position_usd for pair in covered)
        return risk.hedge_band_usd or min(largest, risk.max_net_exposure_usd or largest) / 2

    def capital_on(self, venue: VenueId) -> float:
        """The capital is split equally between the venues that have positions to margin."""
        funded = {pair.quote_venue for pair in self.pairs}
        funded.update(each for pair in self.pairs if pair.hedges for each in pair.hedge_venues)
        return self.capital_usd / len(funded) if venue in funded else 0.0

    def in_one_currency(self) -> "EngineConfig":
        """This is for a source of prices that gives no rates."""
        venues = {v: replace(c, currency="", foreign_currency=None) for v, c in self.venues.items()}
        return replace(self, venues=venues)

    def max_exposure_usd(self, quote_venue: VenueId) -> float:
        return self.risk.max_total_exposure_usd or self.capital_on(quote_venue) * self.leverage

"""The keys of a configuration, except those of a pair."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from bot.cli.options import DEFAULT_METRICS_PORT, DEFAULT_STATE_DIR
from bot.cli.settings.fields import MOST_USD, Table, key
from bot.cli.settings.pair_schema import PairTable
from bot.engine.config import EngineConfig, OnLossLimit, RiskConfig, UniverseConfig, VenueConfig
from bot.runtime.plan import LogLevel, NotifyPlan, Trading
from bot.runtime.plugins import SIMULATOR

# Maker and taker, where no real venue is named.
DEFAULT_FEES_BP = (0.0, 4.5)


class VenueTable(Table):
    """One venue, and our account there. The pairs say what it is used for."""

    # Any other key belongs to the adapter, which checks it.
    model_config = ConfigDict(extra="allow")

    adapter: str = key(SIMULATOR, "The venue, by its adapter's name.", min_length=1)
    maker_fee_bp: float | None = key(
        None, "A rebate is negative. Left out: the venue's base tier, or 0.", ge=-10, le=100
    )
    taker_fee_bp: float | None = key(
        None, f"Left out: the venue's base tier, or {DEFAULT_FEES_BP[1]}.", ge=0, le=100
    )
    latency_ms: float = key(
        50.0,
        "One way, for orders and cancels: on paper, and live until orders have been timed.",
        ge=0,
        le=60_000,
    )
    stale_after_s: float | None = key(
        None, "An older book pulls the quotes. Left out: 3, or 30 where we quote.", gt=0, le=1e6
    )
    dead_man_s: float = key(
        VenueConfig.dead_man_s,
        "The venue cancels our quotes after this long a silence; 0 turns that off.",
        ge=0,
        le=3600,
    )
    budget_share: float = key(
        VenueConfig.budget_share, "The share of the venue's rate limits to use.", gt=0, le=1
    )
    limits_of: str | None = key(
        None, "On paper: apply this real venue's rate limits and base fees.", min_length=1
    )
    max_actions_per_minute: float | None = key(
        None, "On paper: a cap on places, amends and cancels together.", ge=10, le=1e9
    )


class RiskTable(Table):
    """Limits on the whole account."""

    max_daily_loss_usd: float | None = key(
        None, "This loss in a UTC day halts. Left out: 5% of the capital.", gt=0, le=MOST_USD
    )
    max_drawdown_usd: float | None = key(
        None, "This fall from the peak halts. Left out: 10% of the capital.", gt=0, le=MOST_USD
    )
    on_loss_limit: OnLossLimit = key(
        RiskConfig.on_loss_limit,
        "What a loss halt does with the position. `hedge` closes it where nothing can hedge.",
    )
    max_net_exposure_usd: float | None = key(
        None,
        "All pairs' unhedged exposure together, longs less shorts. Left out: no limit.",
        gt=0,
        le=MOST_USD,
    )
    beta_to: str | None = key(
        None,
        "A pair's name. Each pair's exposure then counts towards that limit times its beta to it.",
        min_length=1,
    )
    hedge_with: list[str] = key(
        [],
        "Pairs on whose hedge venues the net exposure of all is hedged, in the cheapest.",
        max_length=20,
    )
    hedge_band_usd: float | None = key(
        None,
        "The net exposure that `hedge_with` lets stand. Left out: half of the largest position "
        "of a pair, or of `max_net_exposure_usd` if that is less.",
        gt=0,
        le=MOST_USD,
    )
    max_total_exposure_usd: float | None = key(
        None,
        "All quoted positions together. Left out: on each venue, its capital times `leverage`.",
        gt=0,
        le=MOST_USD,
    )
    existing_position: Literal["refuse", "adopt"] = key(
        RiskConfig.existing_position, "What to do with a position found at the very first start."
    )
    outside_change: Literal["hold", "hedge"] = key(
        RiskConfig.outside_change,
        "A manual trade or a liquidation halts quoting. This says whether it is hedged.",
    )
    reconcile_every_s: float = key(
        RiskConfig.reconcile_every_s,
        "How often our books are checked with the venues'.",
        ge=1,
        le=1e6,
    )
    margin_warn_distance: float = key(
        RiskConfig.margin_warn_distance,
        "Warn when a price move of this fraction would liquidate a leg.",
        gt=0,
        lt=1,
    )
    margin_stop_distance: float = key(
        RiskConfig.margin_stop_distance, "At this one, stop adding to positions.", gt=0, lt=1
    )
    margin_shrink_distance: float = key(
        RiskConfig.margin_shrink_distance, "At this one, shrink them.", gt=0, lt=1
    )


class NotifyTable(Table):
    """Where the daemon sends word of halts, trouble and each day's result."""

    urls: list[str] | str = key(
        [],
        "Addresses in Apprise's spelling: a list, or text with spaces between. They are secrets.",
    )
    name: str | None = key(
        None, "Tells this daemon from others in a title. Left out: the file's name.", max_length=40
    )
    repeat_every_s: float = key(
        NotifyPlan.repeat_every_s, "The least time between two like messages.", ge=30, le=1e6
    )


class UniverseTable(Table):
    """With this table the daemon watches all its markets, and quotes only the best."""

    max_quoted: int = key(..., "The most markets that are traded at one time.", ge=0, le=1000)
    watch: list[str] = key(
        [],
        'Patterns of coins or symbols to watch beside the pairs, such as `["*"]`.',
        max_length=1000,
    )
    exclude: list[str] = key([], "Patterns that `watch` must not find.", max_length=1000)
    min_volume_usd_per_day: float = key(0.0, "`watch` leaves quieter markets out.", ge=0)
    max_volume_usd_per_day: float | None = key(None, "It leaves busier ones out.", gt=0)
    max_age_days: float | None = key(
        None, "It takes only markets that the venue says were listed this recently.", gt=0, le=1e6
    )
    max_watched: int = key(300, "It takes this many at most, the busiest first.", ge=1, le=1000)
    relist_every_s: float = key(600.0, "How often a daemon looks for new listings.", ge=1, le=1e6)
    simulated_markets: int | None = key(
        None, "How many the simulator lists. Left out: 12, or none beside any pairs.", ge=0, le=1000
    )
    min_stay_s: float = key(
        UniverseConfig.min_stay_s,
        "A market is not replaced sooner than this, nor taken up sooner after it has left.",
        ge=0,
        le=1e6,
    )
    drain_s: float = key(
        UniverseConfig.drain_s,
        "How long quotes may work a position off, before it is closed with immediate orders.",
        ge=0,
        le=1e6,
    )
    defaults: dict[str, Any] = Field(
        default_factory=dict, description="Keys of a pair, for every market that leaves them out."
    )


class Settings(Table):
    """The keys above the first table."""

    trading: Trading = key("paper", "Real orders need `live` in the file, and `run --live`.")
    capital_usd: float = key(
        ..., "Split equally between the venues that are quoted or hedged on.", gt=0, le=MOST_USD
    )
    leverage: float = key(EngineConfig.leverage, "Position over margin, at most.", ge=1, le=100)
    seed: int | None = key(
        None, "For the simulator. Left out: 0 in a backtest, and a new one for each `run`.", ge=0
    )
    state_dir: str = key(
        str(DEFAULT_STATE_DIR), "The folder of the journal and control socket.", min_length=1
    )
    metrics_host: str = key("127.0.0.1", "The address that serves `/metrics`.", min_length=1)
    metrics_port: int = key(DEFAULT_METRICS_PORT, "Its port; 0 takes a free one.", ge=0, le=65535)
    log_level: LogLevel = key("info", "The least level that is logged.")
    venues: dict[str, VenueTable] = Field(default_factory=dict)
    dex: VenueTable | None = None
    cex: VenueTable | None = None
    risk: RiskTable = Field(default_factory=RiskTable)
    notify: NotifyTable = Field(default_factory=NotifyTable)
    universe: UniverseTable | None = None
    pairs: dict[str, PairTable] = Field(min_length=1)

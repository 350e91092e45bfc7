"""Every metric that is read off the engine: its name, its help, and where its values come from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Final, Generic, TypeVar

from msgspec.structs import asdict

from bot.domain.commands import Request
from bot.domain.events import Reason
from bot.domain.units import BP
from bot.engine.config import PairConfig
from bot.engine.markets.mode import Mode
from bot.engine.views import (
    MarketRank,
    PairStatus,
    PairSummary,
    QuoteStatus,
    Status,
    VenueStatus,
    VenueSummary,
)

DAEMON_STATES: Final = ("starting", "running", "paused", "halted", "stopping", "stopped")
PAIR_STATES: Final = ("quoting", "reducing", "waiting", "paused", "flattening", "halted")
HEDGE_REGIMES: Final = ("none", "partial", "full")
# Shown at 0 before they happen: `increase()` misses a series that is born at 1.
_ALERT_CODES: Final = (
    *("stale_feed", "bad_book", "link_down", "throttled", "refused", "margin", "hedge_down"),
    *("inactive", "delisting", "journal", "daily_loss", "drawdown", "outside_change"),
    *("unhedged", "position_mismatch", "unknown_order", "no_dead_man", "bad_fill"),
    *("mids_apart", "allowance", "quotes_exposed", "lagging", "position_cap", "isolated_margin"),
    *("depeg", "net_exposure", "missed_fill", "relearning", "pair_daily_loss", "pair_drawdown"),
    *("reference_lost", "plugin", "plugin_clipped", "plugin_state"),
)
_DIFFERENCES: Final = ("position", "fill", "stray_order", "missing_order")
_PER_HOUR: Final = 1 / 3600

T = TypeVar("T")
# A number, or a mapping from a label's value to the same; None is a value that is not known.
Reading = float | None | Mapping[str, "Reading"]


@dataclass(frozen=True)
class Family(Generic[T]):
    """A name that ends in `_total` is a counter, and any other is a gauge."""

    name: str
    help: str
    read: Callable[[T], Reading]
    # One for each level of the reading.
    labels: tuple[str, ...] = ()
    scale: float = 1.0


def _one_of(states: Iterable[str], current: str) -> dict[str, float]:
    return dict.fromkeys(states, 0.0) | {current: 1.0}


def _from_zero(known: Iterable[str], counts: Mapping[str, int]) -> dict[str, float]:
    return {**dict.fromkeys(known, 0), **counts}


def _of(
    name: str, text: str, read: Callable[[T], Reading], *labels: str, scale: float = 1.0
) -> Family[T]:
    return Family(name, text, read, labels, scale)


def _of_quote(
    name: str, text: str, read: Callable[[QuoteStatus], Reading], *labels: str, scale: float = 1.0
) -> Family[PairStatus]:
    def both_sides(pair: PairStatus) -> Reading:
        return {"bid": read(pair.bid), "ask": read(pair.ask)}

    return Family(name, text, both_sides, ("side", *labels), scale)


def _by_venue(name: str, text: str, key: str) -> Family[PairSummary]:
    def read(books: PairSummary) -> Reading:
        # A pair on `dex` alone has always shown zeros under `cex`.
        venues = books.venues | ({"cex": VenueSummary()} if list(books.venues) == ["dex"] else {})
        return {venue: getattr(each, key) for venue, each in venues.items()}

    return Family(name, text, read, ("venue",))


def _roles(pair: PairConfig) -> Reading:
    return {
        "quote": {pair.quote_venue: 1},
        "hedge": dict.fromkeys(pair.hedge_venues, 1),
        "reference": dict.fromkeys(pair.reference_venues, 1),
    }


def _pnl_parts(books: PairSummary) -> Reading:
    return {part: usd for part, usd in asdict(books.pnl_usd).items() if part != "total"}


# fmt: off
DAEMON: Final[tuple[Family[Status], ...]] = (
    _of("state", "1 for the state that the daemon is in.",
        lambda s: _one_of(DAEMON_STATES, s.state), "state"),
    _of("ready", "1 while feeds are fresh and accounts are reconciled.", lambda s: s.ready),
    _of("halted", "1 while a halt waits for an operator, with its reason (else none).",
        lambda s: {s.halt.code: 1} if s.halt else {"none": 0}, "reason"),
    _of("equity_usd", "What the venues hold; until they have reported, capital and profit.",
        lambda s: s.equity_usd),
    _of("daily_pnl_usd", "Profit since midnight UTC.", lambda s: s.daily_pnl_usd),
    _of("daily_loss_limit_usd", "The daily loss that halts quoting.",
        lambda s: s.max_daily_loss_usd),
    _of("drawdown_usd", "The fall in profit from its peak.", lambda s: s.drawdown_usd),
    _of("drawdown_limit_usd", "The drawdown that halts quoting.", lambda s: s.max_drawdown_usd),
    _of("account_net_exposure_usd", "All pairs' net exposure, longs less shorts.",
        lambda s: s.net_exposure_usd),
    _of("account_net_exposure_limit_usd", "The limit on the account's net, if one is set.",
        lambda s: s.max_net_exposure_usd),
    _of("account_hedge_usd", "The hedge of risk.hedge_with, times its betas; short is negative.",
        lambda s: s.account_hedge_usd),
    _of("alerts_total", "Warnings and errors that the engine raised.",
        lambda s: _from_zero(_ALERT_CODES, s.alerts), "code"),
)

VENUE: Final[tuple[Family[VenueStatus], ...]] = (
    _of("reconciled", "1 once our books have been matched with the venue's.",
        lambda v: v.reconciled),
    _of("link_up", "1 while the market or account stream is connected.",
        lambda v: v.links_up, "link"),
    _of("venue_equity_usd", "The account's equity, as the venue reports it.",
        lambda v: v.equity_usd),
    _of("free_margin_usd", "Margin that is free for new orders.", lambda v: v.free_margin_usd),
    _of("liquidation_distance_ratio",
        "The price move that would liquidate the leg, at most 1; 1 when flat.",
        lambda v: 1 if v.liquidation_distance is None else min(v.liquidation_distance, 1)),
    _of("budget_used_ratio", "The share used of each rate limit; none where there is no limit.",
        lambda v: v.budget_used or {"none": 0}, "limit"),
    _of("allowance_requests", "Requests left of a lifetime allowance, where there is one.",
        lambda v: v.allowance_left),
    _of("dead_man_armed", "1 while the venue would cancel our quotes if we fell silent.",
        lambda v: v.dead_man_armed),
    _of("requests_total", "Commands sent.", lambda v: _from_zero(Request, v.requests), "kind"),
    _of("refusals_total", "Commands refused.", lambda v: _from_zero(Reason, v.refusals), "reason"),
    _of("reconciliation_differences_total", "Differences from the venue's records.",
        lambda v: _from_zero(_DIFFERENCES, v.differences), "kind"),
)

PAIR: Final[tuple[Family[PairStatus], ...]] = (
    _of("pair_state", "1 for the state that the pair is in.",
        lambda p: _one_of(PAIR_STATES, p.state), "state"),
    _of("pair_mode", "1 for the mode that the pair is in.",
        lambda p: _one_of(Mode, p.mode), "mode"),
    _of("reference_weight_ratio", "A reference's share in the reference price.",
        lambda p: p.reference_weights, "venue"),
    _of_quote("quote_state", "1, labelled quoting or with the reason for having no quote.",
              lambda q: {q.out.code if q.out else "quoting": 1}, "reason"),
    _of_quote("quote_price_usd", "The best resting quote.", lambda q: q.price),
    _of_quote("quote_size_coins", "The size that is resting.", lambda q: q.size),
    _of_quote("quote_depth_ratio", "The quote's distance from the centre.",
              lambda q: q.depth_bp, scale=BP),
    _of_quote("quote_depth_part_ratio", "What the depth is made of. The parts add up.",
              lambda q: q.parts_bp, "part", scale=BP),
    _of("centre_price_usd", "The fair price that is quoted around.", lambda p: p.centre),
    _of("premium_ratio", "The filtered quoted mid over the reference, less 1.",
        lambda p: p.premium_bp, scale=BP),
    _of("cancel_threshold_ratio", "The move of the centre that pulls a quote.",
        lambda p: p.cancel_threshold_bp, scale=BP),
    _of("inventory_lots", "The quoted position.", lambda p: p.lots),
    _of("inventory_limit_lots", "The largest quoted position allowed.", lambda p: p.max_lots),
    _of("net_exposure_lots", "The position and its hedges together.", lambda p: p.net_lots),
    _of("net_exposure_limit_lots", "Exposure beyond this is hedged at once.",
        lambda p: p.max_net_lots),
    _of("net_exposure_usd", "Net exposure at the mid.", lambda p: p.net_exposure_usd),
    _of("carried_usd", "The part of that which hedges the rest of the account.",
        lambda p: p.carried_usd),
    _of("capital_share_ratio", "The pair's share of the capital.", lambda p: p.capital_share),
    _of("gate_open", "1 while the flow is judged worth quoting to.", lambda p: p.gate_open),
    _of("loss_share_ratio", "The share of the half-spread lost to markouts and fees.",
        lambda p: p.loss_share),
    _of("loss_share_error_ratio", "The standard error of the loss share.",
        lambda p: p.loss_share_error),
    _of("hedge_regime", "1 for the hedge regime in force.",
        lambda p: _one_of(HEDGE_REGIMES, p.hedge_regime), "regime"),
    _of("hedge_viability_ratio", "The figure that the hedge regime is chosen by.",
        lambda p: p.hedge_viability),
    _of("expected_fills_per_second", "The fill rate that the model expects.",
        lambda p: p.expected_fills_per_hour, scale=_PER_HOUR),
    _of("expected_markout_ratio", "The markout that the model expects.",
        lambda p: p.expected_markout_bp, scale=BP),
    _of("edge_surprise_ratio", "What recent fills earned beyond their predicted edge.",
        lambda p: p.edge_surprise_bp, scale=BP),
    _of("edge_surprise_error_ratio", "The standard error of that surprise.",
        lambda p: p.edge_surprise_error_bp, scale=BP),
    _of("signal_gain_ratio", "The share of the squared error that a signal in use removes.",
        lambda p: {each.name: each.gain for each in p.signals if each.weight} or {"none": 0},
        "signal"),
    _of("estimate", "A model value in use, in the unit that its key names.",
        lambda p: asdict(p.estimates.values), "key"),
    _of("estimate_error", "The standard error of a learned model value.",
        lambda p: p.estimates.errors, "key"),
    _of("volatility_burst_ratio", "Fast volatility over slow; 1 in calm.",
        lambda p: p.estimates.burst),
    _of("feed_age_seconds", "The age of the last book.", lambda p: p.feed_age_s, "venue"),
    _of("funding_rate_per_second", "The share of a long position paid as funding.",
        lambda p: p.funding_bp_per_hour, "venue", scale=BP * _PER_HOUR),
    _of("position_difference_coins", "The venue's position less ours, when last compared.",
        lambda p: p.position_difference, "venue"),
)

RANK: Final[tuple[Family[MarketRank], ...]] = (
    _of("market_stage", "1, labelled with the market's stage.",
        lambda m: {m.state: 1}, "stage"),
    _of("market_income_usd_per_second", "What quoting the market is expected to earn.",
        lambda m: m.usd_per_hour, scale=_PER_HOUR),
    _of("market_income_error_usd_per_second", "The standard error of that income.",
        lambda m: m.error_usd_per_hour, scale=_PER_HOUR),
    _of("market_score_usd_per_second", "The lower bound that markets are ranked by.",
        lambda m: m.score_usd_per_hour, scale=_PER_HOUR),
)

PROFIT: Final[tuple[Family[PairSummary], ...]] = (
    _of("pnl_usd", "Profit over all venues.", lambda b: b.pnl_usd.total),
    _of("pnl_part_usd", "Profit by source. The parts add up.", _pnl_parts, "part"),
)

BOOKS: Final[tuple[Family[PairSummary], ...]] = (
    # A pair on `dex` alone has always shown a zero under `cex`.
    _of("position_coins", "The position on each venue.",
        lambda b: b.positions | ({"cex": 0} if list(b.positions) == ["dex"] else {}), "venue"),
    _of("orders_total", "Quotes placed or amended.", lambda b: b.orders_sent),
    _of("fill_depth_ratio", "The mean distance of fills from the venue's mid.",
        lambda b: b.mean_depth_bp, scale=BP),
    _of("markout_ratio", "The mean move against us after a fill, by horizon in seconds.",
        lambda b: b.markout_curve_bp, "horizon", scale=BP),
    _of("predicted_edge_ratio", "The mean edge that was predicted for our fills, after costs.",
        lambda b: b.predicted_edge_bp, scale=BP),
    _of("realised_edge_ratio", "Their mean edge 5 s later, after costs.",
        lambda b: b.realised_edge_bp, scale=BP),
    _of("quoting_ratio", "The share of the time with a quote resting.",
        lambda b: b.quoting_fraction),
    _of("out_seconds_total", "Time with no quote resting.", lambda b: b.seconds_out, "reason"),
    _by_venue("mid_price_usd", "Each venue's mid.", "mid"),
    _by_venue("fills_total", "Fills: of quotes, and of hedges.", "fills"),
    _by_venue("volume_usd_total", "Value traded.", "volume_usd"),
)

ROLES: Final = _of("venue_role", "1 for each role that a venue has in a pair.", _roles,
                   "role", "venue")
# fmt: on

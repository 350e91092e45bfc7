"""A summary's figures in words and tables, the same on a terminal and on a page."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Final

from bot.domain.sides import CEX, DEX, VenueId
from bot.domain.units import EPOCH
from bot.engine.views import PairSummary, Summary

# The headers, and the rows.
Table = tuple[list[str], list[list[str]]]

SIMULATED: Final = "The market was simulated: these figures say nothing about any real one."
PAPER_FILLS: Final = (
    "The fills were simulated. Other traders never saw these quotes, so live results will differ."
)

PNL_PARTS: Final = {
    "spread": "Spread earned",
    "adverse_selection": "Adverse selection",
    "inventory": "Inventory",
    "basis": "Basis",
    "hedge_slippage": "Hedge slippage",
    "hedge_fees": "Hedge fees",
    "maker_fees": "Maker fees",
    "funding": "Funding",
}


def usd(amount: float) -> str:
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}"


def duration(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            count = seconds / length
            return f"{count:.3g} {unit}" if count < 100 else f"{count:,.0f} {unit}"
    return f"{seconds:.3g} s"


def time_ns(iso: str) -> int:
    """In UTC unless it says otherwise. Raises `ValueError`."""
    time = datetime.fromisoformat(iso)
    time = time if time.tzinfo else time.replace(tzinfo=UTC)
    return (time - EPOCH) // timedelta(microseconds=1) * 1000


def moment(iso: str) -> str:
    """An ISO 8601 time, to the second."""
    return iso[:19].replace("T", " ")


def short_name(venue: str) -> str:
    """The venue as a heading names it: "DEX", or "binance"."""
    return VenueId(venue).label.removeprefix("the ")


def traded_venues(pair: PairSummary) -> list[VenueId]:
    """The quote venue comes first. A summary that lists none is from before venues had names."""
    return [*map(VenueId, pair.positions)] or [DEX, CEX]


def venue_names(identity: Mapping[str, str]) -> dict[VenueId, str]:
    """The exchange behind each venue, from a journal's identity."""
    named = [key.removesuffix(".adapter") for key in identity if key.endswith(".adapter")]
    names = {}
    for venue in sorted(map(VenueId, named), key=lambda venue: (venue is not DEX, venue)):
        name = identity.get(f"{venue}.exchange", identity[f"{venue}.adapter"])
        network = identity.get(f"{venue}.network", "mainnet")
        names[venue] = name if network == "mainnet" else f"{name} ({network})"
    return names


def _laid_out(headers: list[str], rows: list[list[str]], *, pairs_in_rows: bool) -> Table:
    if not pairs_in_rows:
        return headers, rows
    labels, *by_pair = map(list, zip(headers, *rows, strict=True))
    return ["Pair", *labels[1:]], by_pair


def pnl_table(summary: Summary, *, pairs_in_rows: bool = False) -> Table:
    columns = [(name, pair.pnl_usd) for name, pair in summary.pairs.items()]
    if len(columns) > 1:
        columns.append(("All pairs", summary.pnl_usd))
    rows = [
        [label, *(usd(getattr(pnl, part)) for _, pnl in columns)]
        for part, label in {**PNL_PARTS, "total": "Total"}.items()
    ]
    return _laid_out(["PnL", *(name for name, _ in columns)], rows, pairs_in_rows=pairs_in_rows)


def _main_reason_out(pair: PairSummary) -> str:
    return max(pair.seconds_out, key=lambda reason: pair.seconds_out[reason], default="-")


_ACTIVITY: Final[dict[str, Callable[[PairSummary], str]]] = {
    "Fills": lambda pair: f"{pair.fills:,}",
    "Hedges": lambda pair: f"{pair.hedges:,}",
    "Orders sent": lambda pair: f"{pair.orders_sent:,}",
    "Volume": lambda pair: f"${pair.volume_usd:,.0f}",
    "Mean depth": lambda pair: f"{pair.mean_depth_bp:.2f} bp" if pair.fills else "-",
    "Markout against us": lambda pair: f"{pair.markout_bp:.2f} bp" if pair.fills else "-",
    "Typical position": lambda pair: f"{pair.mean_square_lots**0.5:.2f} lots",
    "Typical after hedging": lambda pair: f"{pair.mean_square_net_lots**0.5:.2f} lots",
    "Largest position": lambda pair: f"{pair.max_abs_lots:.2f} lots",
    "Time quoting": lambda pair: f"{pair.quoting_fraction:.1%}",
    "Mostly out for": _main_reason_out,
}


def activity_table(summary: Summary, *, pairs_in_rows: bool = False) -> Table:
    rows = [[label, *map(show, summary.pairs.values())] for label, show in _ACTIVITY.items()]
    positions = [pair.positions for pair in summary.pairs.values()]
    for venue in dict.fromkeys(venue for held in positions for venue in held):
        sizes = (f"{held[venue]:,.8g}" if venue in held else "-" for held in positions)
        rows.append([f"Coins on {short_name(venue)}", *sizes])
    return _laid_out(["Activity", *summary.pairs], rows, pairs_in_rows=pairs_in_rows)

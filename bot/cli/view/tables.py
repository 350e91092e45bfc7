"""The sections of the live view and of `status`, each as lines of text."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from operator import itemgetter
from typing import Final

from rich.text import Text

from bot.cli.view.columns import Column, fit_columns
from bot.domain.sides import VenueId
from bot.domain.units import to_decimal
from bot.engine.reasons import Cause
from bot.engine.views import PairStatus, PairSummary, Pnl, QuoteStatus, Status, Summary
from bot.research.figures import usd

_STATE_STYLES: Final = {"quoting": "green", "running": "green", "halted": "bold red"}
_MODES: Final = {
    ("paper", "simulated"): (" PAPER · SIMULATED MARKET ", "black on cyan"),
    ("paper", "live"): (" PAPER · LIVE PRICES ", "black on yellow"),
    ("live", "live"): (" LIVE · REAL ORDERS ", "bold white on red"),
}


@dataclass(frozen=True)
class _Pair:
    name: str
    now: PairStatus
    books: PairSummary


def price(value: float | None) -> str:
    """Six significant figures, and never an exponent."""
    if not value:
        return "-"
    return f"{value:.{max(5 - math.floor(math.log10(abs(value))), 0)}f}"


def _figure(value: float | None, style: str = ".1f") -> str:
    return "-" if value is None else format(value, f"z{style}")


def coins(size: float, signed: bool = True) -> str:
    return format(to_decimal(size).normalize(), "+f" if signed and size else "f")


def one_line(text: str) -> str:
    """A venue's words may hold anything, a terminal's control codes included."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _depths(pair: _Pair) -> str:
    depths = (pair.now.bid.depth_bp, pair.now.ask.depth_bp)
    return "-" if depths == (None, None) else "/".join(map(_figure, depths))


def _gain(amount: float, text: str | None = None) -> Text:
    rounded = round(amount, 2)
    style = "green" if rounded > 0 else "red" if rounded < 0 else "dim"
    return Text(text or f"{amount:z,.2f}", style)


def _state(state: str) -> Text:
    return Text(state, _STATE_STYLES.get(state, "yellow"))


def _limit(amount: float) -> tuple[str, str]:
    return f" (halt at {usd(amount).removesuffix('.00')})", "dim"


def heading(labels: Mapping[str, str], summary: Summary, status: Status) -> list[Text]:
    age = timedelta(seconds=int(summary.seconds))
    total, today = summary.pnl_usd.total, status.daily_pnl_usd
    return [
        Text.assemble(
            ("perpmaker  ", "bold"),
            _MODES[labels["mode"], labels["feed"]],
            "  ",
            _state(status.state),
            f"  {age}  equity {usd(status.equity_usd)}",
        ),
        Text.assemble(
            "PnL ",
            _gain(total, usd(total)),
            "   today ",
            _gain(today, usd(today)),
            _limit(-status.max_daily_loss_usd),
            f"   drawdown {usd(status.drawdown_usd)}",
            _limit(status.max_drawdown_usd),
        ),
        _net_exposure(status),
    ]


def _net_exposure(status: Status) -> Text:
    net, limit = status.net_exposure_usd, status.max_net_exposure_usd
    line = Text.assemble(
        "Net exposure ",
        (_long_or_short(net), "red" if limit and abs(net) > limit else ""),
        (f" (limit {usd(limit).removesuffix('.00')})" if limit else " (no limit)", "dim"),
    )
    if status.hedge_band_usd is not None:
        line.append(f"   account hedge {_long_or_short(status.account_hedge_usd)}")
        line.append(f" (beyond {usd(status.hedge_band_usd).removesuffix('.00')})", "dim")
    return line


def _long_or_short(amount: float) -> str:
    side = "" if not round(amount, 2) else " long" if amount > 0 else " short"
    return f"{usd(abs(amount))}{side}"


def _estimate(key: str, style: str = ".1f") -> Callable[[_Pair], str]:
    return lambda pair: _figure(getattr(pair.now.estimates.values, key), style)


_PAIR_COLUMNS: Final[list[Column[_Pair]]] = [
    Column("Pair", lambda p: p.name, left=True),
    Column("State", lambda p: _state(p.now.state), left=True, least_width=7),
    Column("Bid", lambda p: price(p.now.bid.price), least_width=7),
    Column("Ask", lambda p: price(p.now.ask.price), least_width=7),
    Column("Depth bp", _depths, rank=2, least_width=9),
    Column("Lots", lambda p: f"{p.now.lots:+z.1f}"),
    Column("Max", lambda p: f"{p.now.max_lots:g}", rank=5),
    Column("Net", lambda p: f"{p.now.net_lots:+z.1f}"),
    Column("Regime", lambda p: p.now.hedge_regime, rank=1, left=True, least_width=7),
    Column("Fills/hedges", lambda p: f"{p.books.fills}/{p.books.hedges}", rank=3),
    Column("Coins", lambda p: coins(p.books.dex_position), rank=4, least_width=9),
    Column("Hedge", lambda p: coins(p.books.cex_position), rank=4, least_width=9),
    Column("Exposed $", lambda p: f"{p.now.net_exposure_usd:+z,.0f}", rank=6),
    Column("Markout bp", lambda p: _figure(p.books.markout_bp if p.books.fills else None), rank=7),
    Column("σ bp/√s", _estimate("sigma_bp_per_sqrt_s", ".2f"), rank=8),
    Column("Takers/h", _estimate("arrivals_per_hour", ",.0f"), rank=8),
    Column("Cancel bp", lambda p: _figure(p.now.cancel_threshold_bp), rank=9),
]


def pairs(summary: Summary, status: Status, width: int) -> list[Text]:
    rows = [_Pair(name, pair, summary.pairs[name]) for name, pair in status.pairs.items()]
    lines = fit_columns(_PAIR_COLUMNS, rows, width) if rows else []
    if status.watched:
        lines.append(Text(f"{status.watched} watched: `perpmaker markets` ranks them.", "dim"))
    return lines


def markets(summary: Summary, status: Status, width: int) -> list[Text]:
    """Each pair on each of its venues: what it holds there, and how much that price counts."""
    rows = [
        (
            name,
            venue.upper(),
            coins(held[venue]) if venue in held else "-",
            _figure(pair.reference_weights.get(venue), ".0%"),
            _figure(pair.feed_age_s.get(venue)),
        )
        for name, pair in status.pairs.items()
        for held in [summary.pairs[name].positions]
        for venue in {**held, **pair.feed_age_s, **pair.reference_weights}
    ]
    headers = ("Pair", "Venue", "Coins", "Reference weight", "Book age s")
    columns: list[Column[tuple[str, ...]]] = [
        Column(header, itemgetter(index), left=index < 2) for index, header in enumerate(headers)
    ]
    return fit_columns(columns, rows, width) if rows else []


def reasons(status: Status) -> Iterator[Text]:
    """Why a pair, or one side of it, has no quote. Those with the same reason share a line."""
    missing: dict[Cause, list[str]] = {}
    for name, pair in status.pairs.items():
        sides = {f"{name} bid": pair.bid.out, f"{name} ask": pair.ask.out}
        for what, why in ({name: pair.out} if pair.out else sides).items():
            if why:
                missing.setdefault(why, []).append(what)
    for why, names in missing.items():
        detail = one_line(why.detail) or why.code.replace("_", " ")
        yield Text(
            f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} out: {detail}", "yellow"
        )
    if hidden := [name for name, p in status.pairs.items() if p.hold and p.state == "halted"]:
        yield Text(f"Paused as well as halted: {', '.join(hidden)}", "yellow")
    if status.halt:
        yield Text("Halted: find the cause, and then run `perpmaker resume`.", "bold red")


def explanations(status: Status) -> Iterator[Text]:
    """Why each quote stands where it does."""
    for name, pair in status.pairs.items():
        for side, quote in (("bid", pair.bid), ("ask", pair.ask)):
            if quote.why:
                yield Text(f"{name} {side}: {quote.why}", "dim")


def _pnl_cell(parts: tuple[str, ...], row: tuple[str, Pnl]) -> Text:
    return _gain(sum(getattr(row[1], part) for part in parts))


def pnl(summary: Summary, width: int) -> list[Text]:
    rows = [(name, pair.pnl_usd) for name, pair in summary.without_unquoted().pairs.items()]
    if len(rows) != 1:
        rows.append(("All", summary.pnl_usd))
    parts = {
        "Total": ("total",),
        "Spread": ("spread",),
        "Adverse": ("adverse_selection",),
        "Inventory": ("inventory",),
        "Basis": ("basis",),
        "Slippage": ("hedge_slippage",),
        "Fees": ("hedge_fees", "maker_fees"),
        "Funding": ("funding",),
    }
    columns: list[Column[tuple[str, Pnl]]] = [Column("PnL $", lambda row: row[0], left=True)]
    columns += [
        Column(header, partial(_pnl_cell, keys), rank=rank, least_width=6)
        for rank, (header, keys) in enumerate(parts.items())
    ]
    return fit_columns(columns, rows, width)


def _part_cell(key: str, row: tuple[str, QuoteStatus]) -> str:
    return _figure(row[1].parts_bp.get(key), ".2f")


def quote_parts(status: Status, width: int) -> list[Text]:
    rows = [
        (f"{name} {side}", quote)
        for name, pair in status.pairs.items()
        for side, quote in (("bid", pair.bid), ("ask", pair.ask))
        if quote.parts_bp
    ]
    parts = {
        "= Reach": "reach",
        "+ Adverse": "adverse_selection",
        "+ Fee": "fee",
        "+ Skew": "skew",
        "+ Carry": "carry",
        "+ Widening": "widening",
    }
    columns: list[Column[tuple[str, QuoteStatus]]] = [
        Column("Depth bp", lambda row: row[0], left=True),
        Column("Wanted", lambda row: f"{sum(row[1].parts_bp.values()):z.2f}", least_width=6),
        *(Column(name, partial(_part_cell, key), least_width=6) for name, key in parts.items()),
    ]
    return fit_columns(columns, rows, width) if rows else []


def venues(status: Status, width: int) -> list[Text]:
    def links(leg: str) -> Text:
        venue = status.venues[leg]
        if down := [link for link, up in venue.links_up.items() if not up]:
            return Text(f"{' and '.join(down)} down", "red")
        if venue.reconciled and venue.equity_usd is None:
            return Text("prices only", "green")
        return Text("reconciled", "green") if venue.reconciled else Text("reconciling", "yellow")

    def figure(key: str, style: str) -> Callable[[str], str]:
        return lambda leg: _figure(getattr(status.venues[leg], key), style)

    def to_liquidation(leg: str) -> str:
        distance = status.venues[leg].liquidation_distance
        return "over 100%" if distance and distance > 1 else _figure(distance, ".0%")

    def budget(leg: str) -> str:
        return _figure(max(status.venues[leg].budget_used.values(), default=None), ".0%")

    columns: list[Column[str]] = [
        Column("Venue", str.upper, left=True),
        Column("Account", links, left=True),
        Column("Equity $", figure("equity_usd", ",.2f")),
        Column("Free $", figure("free_margin_usd", ",.2f"), rank=3),
        Column("To liquidation", to_liquidation),
        Column("Budget", budget, rank=1),
        Column("Trip ms", figure("round_trip_ms", ".0f"), rank=2),
    ]
    if any(venue.allowance_left is not None for venue in status.venues.values()):
        columns.append(Column("Allowance", figure("allowance_left", ",.0f")))
    return fit_columns(columns, list(status.venues), width)


def allowances(status: Status, cures: Mapping[str, str]) -> Iterator[Text]:
    for leg, venue in status.venues.items():
        if venue.allowance_left is not None:
            name = VenueId(leg).label.replace("the ", "The ")
            left = f"{name} allows {max(venue.allowance_left, 0):,.0f} more requests."
            cure = cures.get(leg, "").removesuffix(".")
            yield Text(f"{left} {cure}." if cure else left)

"""A split backtest for a person, and for a spreadsheet."""

from collections.abc import Iterator, Sequence
from typing import Final

from bot.domain.units import iso_time
from bot.research.chart import BLUE, Chart, time_chart
from bot.research.figures import (
    PAPER_FILLS,
    SIMULATED,
    Table,
    activity_table,
    duration,
    moment,
    pnl_table,
    usd,
)
from bot.research.files import Cell
from bot.research.page import Page, Stat
from bot.research.split.parts import PartResult
from bot.research.split.totals import Whole

PART_COLUMNS: Final = (
    *("part", "start_time", "seconds", "pnl_usd", "drawdown_usd"),
    *("fills", "volume_usd", "left_open_usd", "halted"),
)


def _traded(part: PartResult) -> tuple[int, float]:
    pairs = part.summary.pairs.values()
    return sum(pair.fills for pair in pairs), sum(pair.volume_usd for pair in pairs)


def part_row(part: PartResult) -> list[Cell]:
    s = part.summary
    figures = [s.seconds, s.pnl_usd.total, s.largest_drawdown_usd, *_traded(part)]
    return [part.name, s.start_time, *figures, part.left_open_usd, int(part.halted)]


def part_table(parts: Sequence[PartResult]) -> Table:
    def row(part: PartResult) -> list[str]:
        s, (fills, volume_usd) = part.summary, _traded(part)
        return [
            *(part.name, duration(s.seconds), usd(s.pnl_usd.total), usd(s.largest_drawdown_usd)),
            *(f"{fills:,}", f"${volume_usd:,.0f}", f"${part.left_open_usd:,.0f}"),
            "yes" if part.halted else "-",
        ]

    headers = ["Part", "Length", "PnL", "Drawdown", "Fills", "Volume", "Left open", "Halted"]
    return headers, list(map(row, parts))


def caveats(whole: Whole) -> Iterator[str]:
    """How it differs from one account's backtest."""
    split = whole.split
    yield (
        "This is a sum of separate accounts, whose joined PnL has a largest drawdown of "
        f"{usd(whole.summary.largest_drawdown_usd)}."
    )
    if split.period_s:
        learned = "with nothing learned. --warm-up lets it learn from its past first"
        if split.warm_up_s:
            learned = f"having learned from at most {duration(split.warm_up_s)} before it"
        yield f"Each period starts flat, with fresh capital and loss limits, {learned}."
    if split.by_market:
        yield (
            "Each market has all the capital, loss limits and request budget to itself, and "
            "follows no leader."
        )
    if left_open := sum(part.left_open_usd for part in whole.parts):
        yield (
            f"The parts end with ${left_open:,.0f} of open positions, which count at the mid. "
            "Nothing is paid to close them."
        )


def split_page(whole: Whole) -> Page:
    summary, parts = whole.summary.without_unquoted(), whole.parts
    span = f"{moment(summary.start_time)} to {moment(iso_time(max(p.end for p in parts)))} UTC"
    page = Page(f"Backtest on {whole.market}", f"{span} · {len(parts):,} parts")
    gained = sum(part.summary.pnl_usd.total > 0 for part in parts)
    page.stats(
        [
            Stat("PnL", usd(summary.pnl_usd.total), "of all parts"),
            Stat("Largest drawdown", usd(summary.largest_drawdown_usd), "of their joined PnL"),
            Stat("Parts that gained", f"{gained:,}", f"of {len(parts):,}"),
        ]
    )
    page.notice(SIMULATED if whole.is_simulated else PAPER_FILLS).bullets(caveats(whole))
    joined = time_chart("Joined PnL", "PnL (USD)", "The sum of all parts.", wide=True)
    joined.line([p.time for p in whole.curve], [p.pnl_usd for p in whole.curve], colour=BLUE)
    by_part = Chart("PnL of each part", "Part", "PnL (USD)", wide=True)
    by_part.bars([p.name for p in parts], [p.summary.pnl_usd.total for p in parts], signed=True)
    page.section("Profit and loss").charts(joined).table(*pnl_table(summary, pairs_in_rows=True))
    page.section("Parts").charts(by_part).table(*part_table(parts))
    page.section("Activity").table(*activity_table(summary, pairs_in_rows=True))
    return page.section("Warnings").bullets(whole.warnings) if whole.warnings else page

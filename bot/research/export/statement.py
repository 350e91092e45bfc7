"""The period's totals, for each venue and each position, and the checks on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Final

from msgspec import Struct
from msgspec.structs import astuple

from bot.domain.sides import CEX, DEX, Leg
from bot.domain.units import ZERO
from bot.engine.views import Summary
from bot.research.export.books import Books, Period, total
from bot.research.export.ledgers import Ledgers, write_ledgers
from bot.research.figures import usd, venue_names
from bot.research.files import csv_file
from bot.runtime.journal.reader import JournalReader

# A venue values positions at its mark price and we at its mid, and the two are seldom equal.
_MARK_TOLERANCE: Final = Decimal("0.002")
_CENT: Final = Decimal("0.01")


class VenueLine(Struct, frozen=True):
    venue: str
    name: str
    opening_balance_usd: Decimal
    transfers_usd: Decimal
    realised_pnl_usd: Decimal
    fees_usd: Decimal
    funding_usd: Decimal
    closing_balance_usd: Decimal
    # The venue's own equity less the books', when it was last read in the period.
    difference_usd: Decimal | None


class PositionLine(Struct, frozen=True):
    venue: str
    pair: str
    opening_size: Decimal
    opening_cost_usd: Decimal
    realised_pnl_usd: Decimal
    fees_usd: Decimal
    funding_usd: Decimal
    closing_size: Decimal
    closing_cost_usd: Decimal


@dataclass(frozen=True)
class Statement:
    venues: list[VenueLine]
    positions: list[PositionLine]
    # How many each ledger has.
    rows: dict[str, int]
    warnings: list[str]


def export_books(journal: JournalReader, folder: Path, period: Period) -> Statement:
    ledgers = write_ledgers(folder, journal.entries(), period)
    names = venue_names(journal.identity())
    books = {leg: ledgers.books[leg] for leg in Leg if leg in names or leg in ledgers.books}
    venues = [
        _venue_line(leg, names.get(leg, ""), each, ledgers.difference_usd.get(leg))
        for leg, each in books.items()
    ]
    positions = [line for leg, each in books.items() for line in _position_lines(leg, each)]
    _write(folder / "statement.csv", VenueLine, venues)
    _write(folder / "positions.csv", PositionLine, positions)

    warnings = [doubt for leg in books for doubt in _venue_doubts(leg, ledgers)]
    snapshot = journal.snapshot()
    if snapshot and snapshot.status.state == "stopped" and snapshot.time >= ledgers.last_time:
        warnings += _engine_doubts(snapshot.summary, ledgers)
    return Statement(venues, positions, ledgers.rows, warnings)


def _write(path: Path, kind: type[Struct], lines: Sequence[Struct]) -> None:
    with csv_file(path, kind.__struct_fields__) as write_row:
        for line in lines:
            write_row(astuple(line))


def _venue_line(leg: Leg, name: str, books: Books, difference: Decimal | None) -> VenueLine:
    opening = (books.first_balance_usd or ZERO) + total(books.before.values()).cash_usd
    moved = total(books.during.values())
    flows = (moved.transfers_usd, moved.realised_usd, moved.fees_usd, moved.funding_usd)
    return VenueLine(leg.value, name, opening, *flows, opening + moved.cash_usd, difference)


def _position_lines(leg: Leg, books: Books) -> Iterator[PositionLine]:
    for pair in sorted(filter(None, books.ever)):
        opening, moved = books.before[pair], books.during[pair]
        closing = opening + moved
        flows = (moved.realised_usd, moved.fees_usd, moved.funding_usd)
        yield PositionLine(
            leg.value, pair, opening.size, opening.cost_usd, *flows, closing.size, closing.cost_usd
        )


def _venue_doubts(leg: Leg, ledgers: Ledgers) -> Iterator[str]:
    if ledgers.books[leg].first_balance_usd is None:
        yield f"the {leg.name}'s balance was never read, so its balances count from zero."
    elif leg in ledgers.difference_usd:
        difference = ledgers.difference_usd[leg]
        if abs(difference) > _CENT + _MARK_TOLERANCE * ledgers.valued_usd[leg]:
            yield (
                f"the {leg.name}'s own equity differs from the books by {usd(float(difference))}. "
                "balances.csv shows since when: look for trades in other markets, or transfers "
                "that the venue did not report."
            )


def _engine_doubts(summary: Summary, ledgers: Ledgers) -> Iterator[str]:
    """The daemon keeps its own books in another way, so each checks the other."""
    for name, pair in summary.pairs.items():
        pnl = 0.0
        for leg, mid in ((DEX, pair.dex_mid), (CEX, pair.cex_mid)):
            held = ledgers.books[leg].ever[name]
            pnl += float(held.cash_usd - held.cost_usd) + float(held.size) * (mid or 0)
        if abs(pnl - pair.pnl_usd.total) > _CENT:
            yield (
                f"the entries give {name} a PnL of {usd(pnl)}, but the daemon's summary gives "
                f"{usd(pair.pnl_usd.total)}. Check the fills against the venues' statements."
            )

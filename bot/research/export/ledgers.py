"""The files with a row for each entry, written as the journal is read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Final

from bot.domain.events import Fill
from bot.domain.sides import BUY, SELL, Leg
from bot.domain.units import ZERO, iso_time
from bot.engine.records import (
    BalanceSeen,
    Entry,
    FillBooked,
    FundingBooked,
    PositionAdopted,
    TransferBooked,
)
from bot.research.export.books import Books, Movement, Period, trade
from bot.research.files import FILL_COLUMNS, Cell, WriteRow, csv_file, fill_row

COLUMNS: Final = {
    "fills": (*FILL_COLUMNS, "kind", "value_usd", "realised_pnl_usd", "position_after"),
    "funding": ("time", "pair", "venue", "amount_usd", "payment_id"),
    "transfers": ("time", "venue", "amount_usd", "payment_id"),
    "balances": (
        "time",
        "venue",
        "balance_usd",
        "unrealised_pnl_usd",
        "venue_equity_usd",
        "difference_usd",
    ),
}


class Ledgers:
    def __init__(self, period: Period, files: Mapping[str, WriteRow]) -> None:
        self.books: dict[Leg, Books] = defaultdict(lambda: Books(period))
        self.rows = dict.fromkeys(files, 0)
        # The venue's equity less the books', at the period's last reading.
        self.difference_usd: dict[Leg, Decimal] = {}
        # The open positions that were valued for it: at that reading, and at the very first.
        self.valued_usd: dict[Leg, Decimal] = {}
        self.last_time = 0
        self._first_valued_usd: dict[Leg, Decimal] = {}
        self._period = period
        self._files = files

    def add(self, entry: Entry) -> None:
        self.last_time = entry.time
        match entry:
            case FillBooked(fill=fill):
                self._trade(fill, "maker" if fill.maker else "taker")
            case PositionAdopted():
                self._trade(_as_fill(entry), "adopted")
            case FundingBooked(payment=paid):
                time, leg, amount = paid.venue_time, paid.leg, paid.amount_usd
                self.books[leg].book(time, paid.pair, Movement(funding_usd=amount))
                self._write("funding", time, paid.pair, leg.value, amount, paid.payment_id)
            case TransferBooked(transfer=moved):
                time, leg, amount = moved.venue_time, moved.leg, moved.amount_usd
                self.books[leg].book(time, None, Movement(transfers_usd=amount))
                self._write("transfers", time, leg.value, amount, moved.payment_id)
            case BalanceSeen():
                self._compare(entry)

    def _trade(self, fill: Fill, kind: str) -> None:
        books = self.books[fill.leg]
        movement = trade(books.ever[fill.pair], fill.side * fill.size, fill.price, fill.fee_usd)
        books.book(fill.venue_time, fill.pair, movement)
        results = (fill.price * fill.size, movement.realised_usd, books.ever[fill.pair].size)
        self._write("fills", fill.venue_time, *fill_row(fill)[1:], kind, *results)

    def _compare(self, seen: BalanceSeen) -> None:
        books = self.books[seen.leg]
        unrealised = books.unrealised_usd(seen.mids)
        balance = books.balance_usd(seen.equity_usd, unrealised)
        difference = round(seen.equity_usd - balance - unrealised, 6)
        figures = (balance, unrealised, seen.equity_usd, difference)
        self._write("balances", seen.time, seen.leg.value, *figures)
        valued = sum((abs(held.cost_usd) for held in books.ever.values()), ZERO)
        first_valued = self._first_valued_usd.setdefault(seen.leg, valued)
        if self._period.holds(seen.time):
            self.difference_usd[seen.leg] = difference
            self.valued_usd[seen.leg] = first_valued + valued

    def _write(self, name: str, time: int, *cells: Cell) -> None:
        if self._period.holds(time):
            self._files[name]((iso_time(time), *cells))
            self.rows[name] += 1


def write_ledgers(folder: Path, entries: Iterable[Entry], period: Period) -> Ledgers:
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(csv_file(folder / f"{name}.csv", columns))
            for name, columns in COLUMNS.items()
        }
        ledgers = Ledgers(period, files)
        for entry in entries:
            ledgers.add(entry)
    return ledgers


def _as_fill(adopted: PositionAdopted) -> Fill:
    time, side, size = adopted.time, BUY if adopted.size > 0 else SELL, abs(adopted.size)
    return Fill(time, adopted.leg, adopted.pair, time, "", "", side, adopted.price, size, ZERO)

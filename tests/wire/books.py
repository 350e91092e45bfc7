"""The daemon's books against the emulator's."""

import pytest

from bot.engine.records import FillBooked, FundingBooked, PositionAdopted
from bot.runtime.journal.reader import JournalReader

_FEES = {"dex": "maker_fees", "cex": "hedge_fees"}


def journalled(state_dir):
    """Each leg's books, from the journal's entries alone, under the emulator's names."""
    with JournalReader(state_dir) as journal:
        entries = list(journal.entries())
    assert not [entry for entry in entries if isinstance(entry, PositionAdopted)]
    all_fills = [entry.fill for entry in entries if isinstance(entry, FillBooked)]
    payments = [entry.payment for entry in entries if isinstance(entry, FundingBooked)]
    books = {}
    for leg in _FEES:
        fills = [fill for fill in all_fills if fill.leg == leg]
        fees = sum(fill.fee_usd for fill in fills)
        funding = sum(payment.amount_usd for payment in payments if payment.leg == leg)
        spent = sum(fill.side * fill.size * fill.price for fill in fills)
        books[leg] = {
            "position": float(sum(fill.side * fill.size for fill in fills)),
            "fills": len(fills),
            "fees_usd": float(fees),
            "funding_usd": float(funding),
            "cash_usd": float(funding - fees - spent),
            "open_orders": 0,
        }
    return books


def assert_books_agree(state_dir, summary, venues):
    """After a stop, for one pair. The journal is exact; the summary has been through floats."""
    [pair] = summary["pairs"].values()
    for leg, ours in journalled(state_dir).items():
        theirs = {key: venues[leg][key] for key in ours}
        assert ours == theirs, f"{leg}: the journal has {ours}, and the venue {theirs}"
        assert pair[f"{leg}_position"] == theirs["position"], f"{leg}: {pair}"
    # The summary is in the DEX's dollar, which is within a tick of the CEX's here.
    pnl = pair["pnl_usd"]
    for leg, part in _FEES.items():
        assert -pnl[part] == pytest.approx(venues[leg]["fees_usd"], rel=1e-4), f"{leg}: {pnl}"
    funding = [venues[leg]["funding_usd"] for leg in _FEES]
    assert pnl["funding"] == pytest.approx(sum(funding), abs=1e-4 * abs(funding[1]) + 1e-9), pnl

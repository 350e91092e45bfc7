"""The engine's records as log lines."""

from bot.engine.records import (
    FillBooked,
    FundingBooked,
    HoldChanged,
    Notice,
    PositionAdopted,
    Record,
    TransferBooked,
)
from bot.runtime.logs import log
from bot.runtime.snapshot import Snapshot


def log_record(record: Record) -> None:
    match record:
        case FillBooked(fill=fill):
            log.info(
                "fill",
                pair=fill.pair,
                venue=fill.leg,
                side=fill.side.label,
                price=float(fill.price),
                size=float(fill.size),
                fee_usd=float(fill.fee_usd),
                trade_id=fill.trade_id,
            )
        case Notice():
            write = getattr(log, record.level)
            write(record.code, pair=record.pair, venue=record.leg, detail=record.detail)
        case FundingBooked(payment=paid):
            log.info("funding", pair=paid.pair, venue=paid.leg, amount_usd=float(paid.amount_usd))
        case TransferBooked(transfer=transfer):
            log.info("transfer", venue=transfer.leg, amount_usd=float(transfer.amount_usd))
        case PositionAdopted():
            size, price = float(record.size), float(record.price)
            log.info("position_adopted", pair=record.pair, venue=record.leg, size=size, price=price)
        case HoldChanged(code=""):
            log.info("hold_lifted", pair=record.pair)
        case HoldChanged():
            log.info("hold", pair=record.pair, reason=record.code, detail=record.detail)


def log_progress(snapshot: Snapshot) -> None:
    for name, pair in snapshot.status.pairs.items():
        books = snapshot.summary.pairs[name]
        log.info(
            "progress",
            pair=name,
            state=pair.state,
            reason=pair.out.code if pair.out else None,
            detail=pair.out.detail if pair.out else None,
            bid=pair.bid.price,
            ask=pair.ask.price,
            lots=round(pair.lots, 2),
            net_lots=round(pair.net_lots, 2),
            fills=books.fills,
            hedges=books.hedges,
            pnl_usd=round(books.pnl_usd.total, 4),
        )

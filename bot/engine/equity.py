"""An account's equity between two of the venue's reports."""

from bot.domain.events import AccountReport
from bot.domain.sides import DEX
from bot.engine.pair import Pair
from bot.engine.venue.account import Account


def note_report(account: Account, report: AccountReport, pairs: list[Pair], now: int) -> None:
    """Pin the report to our own books, so that it can be brought up to date until the next."""
    leg, priced = account.leg, True
    account.report, account.exposure_at_report_usd = report, 0.0
    for pair in pairs:
        pair.mark()
        holding, feed = pair.ledger.holding(leg), pair.prices.feed(leg)
        size = report.positions[pair.name].size if pair.name in report.positions else 0
        account.exposure_at_report_usd += abs(float(size)) * holding.mark
        fresh = feed is not None and feed.check(now) is None and feed.mid > 0
        if size and not (fresh or (leg is DEX and pair.ledger.stand_in_mid)):
            priced = False
    value = sum(pair.ledger.value_usd(leg) for pair in pairs)
    account.value_at_report_usd = value if priced else None


def equity_usd(account: Account, pairs: list[Pair]) -> float | None:
    """The last report, brought up to date with what our pairs have made since."""
    if account.report is None:
        return None
    if account.value_at_report_usd is None:
        return float(account.report.equity_usd)
    value = sum(pair.ledger.value_usd(account.leg) for pair in pairs)
    return float(account.report.equity_usd) + value - account.value_at_report_usd

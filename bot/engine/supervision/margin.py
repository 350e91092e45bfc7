"""Each leg's distance to liquidation: first advise, then stop adding, then shrink."""

import math
from typing import Final, NamedTuple

from bot.domain.sides import CEX, Leg
from bot.domain.units import NEVER, SECOND
from bot.engine.config import EngineConfig
from bot.engine.equity import equity_usd
from bot.engine.outbox import Outbox
from bot.engine.pair import Pair
from bot.engine.venue.account import Account

# Near liquidation the venue is asked this often.
_CLOSE_WATCH_NS: Final = 5 * SECOND
# The advice aims this many times beyond the warning distance.
_COMFORT: Final = 4 / 3


class _Margin(NamedTuple):
    exposure_usd: float
    # Equity above the maintenance margin.
    slack_usd: float
    distance: float


def watch_margin(
    config: EngineConfig, accounts: dict[Leg, Account], pairs: list[Pair], outbox: Outbox
) -> None:
    risk = config.risk
    margins = {leg: _margin(account, pairs) for leg, account in accounts.items()}
    for leg, account in accounts.items():
        account.liquidation_distance = distance = margins[leg].distance
        stop_adding = distance < risk.margin_stop_distance
        in_danger = _is_confirmed(account, distance < risk.margin_shrink_distance, outbox.now)
        shrinking = stop_adding and (account.shrinking or in_danger)
        if (stop_adding, shrinking) != (account.stop_adding, account.shrinking):
            account.stop_adding, account.shrinking = stop_adding, shrinking
            outbox.refresh_all = True
        if distance < risk.margin_warn_distance:
            advice = _advice(leg, margins, risk.margin_warn_distance * _COMFORT)
            detail = (
                f"a move of {max(distance, 0):.1%} would liquidate the {leg.name} leg: {advice}"
            )
            outbox.alert("margin", detail, leg=leg, level="error" if stop_adding else "warning")
            account.recheck_margin.set(outbox.now + _CLOSE_WATCH_NS)
        elif account.report is not None and account.value_at_report_usd is None:
            account.recheck_margin.set(outbox.now + _CLOSE_WATCH_NS)
    if CEX in accounts:
        _share_hedge_margin(accounts[CEX], pairs, config.leverage)


def _is_confirmed(account: Account, in_danger: bool, now: int) -> bool:
    """Shrinking costs money, so the venue is asked first; but it is not waited for long."""
    if not in_danger:
        account.in_danger_since = NEVER
        return False
    if account.in_danger_since == NEVER:
        account.in_danger_since = now
        account.recheck_margin.set(now)
    asked = account.report is not None and account.report.time >= account.in_danger_since
    return asked or now - account.in_danger_since > _CLOSE_WATCH_NS


def _margin(account: Account, pairs: list[Pair]) -> _Margin:
    """Prices may all move together; and the venue knows of margin that we do not see."""
    leg, report, equity = account.leg, account.report, equity_usd(account, pairs)
    if report is None or equity is None or not account.started:
        return _Margin(0.0, 0.0, math.inf)
    exposure = maintenance = 0.0
    distance = math.inf
    for pair in pairs:
        holding, feed = pair.ledger.holding(leg), pair.prices.feed(leg)
        if not (holding.position and holding.mark):
            continue
        exposure += (usd := pair.ledger.exposure_usd(leg))
        maintenance += usd * feed.instrument.maintenance_margin if feed and feed.instrument else 0.0
        reported = report.positions.get(pair.name)
        same_or_more = reported and reported.size and holding.position / reported.size >= 1
        if reported and reported.liquidation_price and same_or_more:
            gap = 1 - reported.liquidation_price / holding.mark
            distance = min(distance, gap if holding.position > 0 else -gap)
    slack = equity - maintenance
    if exposure:
        distance = min(distance, slack / (exposure + maintenance))
    return _Margin(exposure, slack, distance)


def _advice(leg: Leg, margins: dict[Leg, _Margin], aim: float) -> str:
    own = margins[leg]
    needed = own.exposure_usd * (aim - own.distance)
    for name, other in margins.items():
        if name is not leg and other.slack_usd - needed >= aim * other.exposure_usd:
            return f"move ${needed:,.0f} to it from the {name.name}"
    return f"deposit ${needed:,.0f} there, or reduce the position"


def _share_hedge_margin(account: Account, pairs: list[Pair], leverage: float) -> None:
    report, equity = account.report, equity_usd(account, pairs)
    if report is None or equity is None:
        return
    free_usd = float(report.free_margin_usd) + equity - float(report.equity_usd)
    capacity = free_usd * leverage + account.exposure_at_report_usd
    account.room_usd = max(capacity - sum(pair.ledger.exposure_usd(CEX) for pair in pairs), 0.0)
    hedged = [pair for pair in pairs if pair.config.hedge_policy != "off"]
    total = sum(pair.config.lot_usd for pair in hedged)
    for pair in hedged:
        part_usd = account.room_usd * pair.config.lot_usd / total
        pair.risk.hedge_capacity_usd = pair.ledger.exposure_usd(CEX) + part_usd

"""From fills and costs to yield, Sharpe ratio, robustness and capital. Yields are fractions."""

import math
from collections.abc import Iterable
from typing import Final, NamedTuple

from bot.domain.units import BP

SECONDS_PER_DAY: Final = 86_400
DAYS_PER_YEAR: Final = 365

_CHI_SQUARE_5_AT_95: Final = 11.0705
# A leg's buffer covers 99% of the moves in the day that a transfer between venues may take.
_BUFFER_SDS: Final = 2.576


class CostRatios(NamedTuple):
    """Each cost as a share of gross spread income."""

    adverse_selection: float  # ξ
    fees: float = 0.0
    inventory: float = 0.0  # the risk charge, which is not paid in cash
    hedging: float = 0.0
    funding: float = 0.0

    @property
    def slack(self) -> float:
        """The share of gross income that is left."""
        return 1 - sum(self)


def usd_per_day(bp_per_second: float, lot_usd: float) -> float:
    return bp_per_second * SECONDS_PER_DAY * lot_usd * BP


def daily_sd_usd(variance_per_second: float, lot_usd: float) -> float:
    return math.sqrt(variance_per_second * SECONDS_PER_DAY) * lot_usd * BP


def gross_apy(fill_rate: float, depth: float, lot_usd: float, capital: float) -> float:
    return usd_per_day(fill_rate * depth, lot_usd) * DAYS_PER_YEAR / capital


def net_apy(gross: float, ratios: CostRatios) -> float:
    return gross * ratios.slack


def cash_apy(gross: float, ratios: CostRatios) -> float:
    return gross * (ratios.slack + ratios.inventory)


def critical_loss_share(target_apy: float, gross: float, ratios: CostRatios) -> float:
    """The ξ at which the yield falls to the target. Times the depth, it is the critical α."""
    return ratios.adverse_selection + ratios.slack - target_apy / gross


def sharpe(daily_mean: float, daily_sd: float) -> float:
    """Annualised."""
    if daily_sd <= 0:
        return math.copysign(math.inf, daily_mean) if daily_mean else 0.0
    return daily_mean / daily_sd * math.sqrt(DAYS_PER_YEAR)


def robustness_margin(slack: float, standard_errors: Iterable[float]) -> float:
    """Above 1, the worst ratios in their 95% confidence region still leave a profit."""
    radius = math.sqrt(_CHI_SQUARE_5_AT_95) * math.hypot(*standard_errors)
    return slack / radius if radius else math.copysign(math.inf, slack)


def leg_capital(position_usd: float, leverage: float, sigma: float) -> float:
    """The margin for one venue's largest position, plus a buffer for a day's move against it."""
    move = _BUFFER_SDS * daily_sd_usd(sigma**2, position_usd)
    return position_usd / leverage + move


def minimum_capital(drawdown_usd: float, allowed_share: float) -> float:
    """The capital of which this drawdown is no more than the allowed share."""
    return drawdown_usd / allowed_share

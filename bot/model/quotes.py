"""Stationary quotes: a base depth that pays for adverse selection, leaned against inventory."""

import math
from dataclasses import dataclass
from typing import Final

from bot.domain.units import BP

MIN_SIGMA: Final = 0.01
MIN_KEPT_SHARE: Final = 0.1
# The tape says little about takers beyond this many mean reaches.
MAX_LEARNED_REACHES: Final = 4.0
# Keeps η finite in a market that all but never fills.
_MIN_FILL_RATE: Final = 1e-12


@dataclass(frozen=True, slots=True, kw_only=True)
class Market:
    """What the quotes of one pair depend on."""

    sigma: float  # σ, bp/√s
    arrivals: float  # Λ, takers a second on each side
    reach: float  # 1/k, bp
    alpha: float  # α₀, bp
    risk: float  # g, from `risk_per_bp`
    alpha_slope: float = 0.0  # α₁
    fee: float = 0.0  # m, bp; below 0 a rebate

    def fill_rate_at(self, depth: float) -> float:
        """Fills a second for one quote at this depth."""
        return self.arrivals * math.exp(-depth / self.reach)

    def alpha_at(self, depth: float) -> float:
        """The mean adverse move after a fill at this depth."""
        return max(self.alpha + self.alpha_slope * depth, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Quoting:
    """A market's quoting rule.

    A skew is what one more lot costs to hold, in bp. Moving a quote out by 1 bp earns only
    `kept_share` bp, since deeper fills are more toxic, so skews are divided by it.
    """

    market: Market
    base_depth: float  # before any skew, bp
    kept_share: float  # u
    decay: float  # k/u: how fast fills fall off with skew
    fill_rate: float  # λ̄: fills a second at the base depth, both sides
    eta: float  # η, bp per lot

    def depth(self, skew: float) -> float:
        return self.base_depth + skew / self.kept_share

    def bid_depth(self, lots: float) -> float:
        return self.depth(self.eta * (0.5 + lots))

    def ask_depth(self, lots: float) -> float:
        return self.depth(self.eta * (0.5 - lots))

    def eta_for(self, sigma: float) -> float:
        """η at another volatility, such as the one that a hedge leaves."""
        return _eta(self.market.risk, sigma, self.decay, self.fill_rate)

    @property
    def relaxation_rate(self) -> float:
        """r: how fast inventory returns to zero, a second."""
        return self.eta * self.decay * self.fill_rate

    @property
    def variance_charge(self) -> float:
        """g·σ²: holding q lots costs half of this times q², in bp a second."""
        return self.eta * self.relaxation_rate

    @property
    def half_life(self) -> float:
        return math.log(2) / self.relaxation_rate if self.eta else math.inf

    @property
    def inventory_variance(self) -> float:
        """The long-run E[q²] with no limit, in the normal approximation."""
        return 1 / (2 * self.eta * self.decay) if self.eta else math.inf


def risk_per_bp(risk_aversion_per_usd: float, lot_usd: float) -> float:
    """g: risk aversion per bp on one lot."""
    return risk_aversion_per_usd * lot_usd * BP


def taker_variance(arrivals: float, informed: float, informed_move: float, push: float) -> float:
    """What takers add to σ², where each moves the price by an exponential `push` on average."""
    return 2 * arrivals * (informed * informed_move * (informed_move + 2 * push) + 2 * push**2)


def solve_quotes(market: Market, *, learned: bool = False) -> Quoting:
    """The stationary quotes. A `learned` base depth stops where the tape's evidence does."""
    kept_share = max(1 - market.alpha_slope, MIN_KEPT_SHARE)
    base_depth = market.reach + (max(market.alpha, 0.0) + market.fee) / kept_share
    if learned:
        base_depth = min(base_depth, MAX_LEARNED_REACHES * market.reach)
    # A quote inside the centre meets every taker, and no more than that.
    fill_rate = max(2 * market.fill_rate_at(max(base_depth, 0.0)), _MIN_FILL_RATE)
    decay = 1 / (market.reach * kept_share)
    return Quoting(
        market=market,
        base_depth=base_depth,
        kept_share=kept_share,
        decay=decay,
        fill_rate=fill_rate,
        eta=_eta(market.risk, max(market.sigma, MIN_SIGMA), decay, fill_rate),
    )


def _eta(risk: float, sigma: float, decay: float, fill_rate: float) -> float:
    return sigma * math.sqrt(risk / (decay * fill_rate))


def premium_carry(
    premium: float, premium_mean: float, premium_speed: float, relaxation_rate: float
) -> float:
    """The centre's shift, in bp: how far the premium reverts while a new lot is held."""
    if premium_speed <= 0:
        return 0.0
    return (premium_mean - premium) * premium_speed / (premium_speed + relaxation_rate)


def funding_carry(funding_per_second: float, relaxation_rate: float) -> float:
    """The centre's shift, in bp: the funding that a new long lot earns before it is worked off."""
    return -funding_per_second / relaxation_rate if relaxation_rate > 0 else 0.0

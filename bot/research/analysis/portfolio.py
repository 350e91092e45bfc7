"""What quoting several pairs together adds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

import numpy as np

from bot.model.economics import sharpe
from bot.model.optimum import Floats
from bot.model.portfolio import diversification_gain, weights_at_correlation
from bot.research.analysis.outlook import Outlook
from bot.research.chart import GREEN, GREY, Chart

# Between the pairs' daily results. A configuration cannot tell it; the daemon measures it.
CORRELATION: Final = 0.3


@dataclass(frozen=True)
class Portfolio:
    income_usd_per_day: float
    sharpe: float
    capital_needed_usd: float
    best_weights: dict[str, float]
    best_sharpe: float


def portfolio(outlooks: Mapping[str, Outlook]) -> Portfolio:
    """Weights are shares of the capital, of which each pair has an equal part to begin with."""
    means, sds = _daily(outlooks)
    weights = np.array(weights_at_correlation(means.tolist(), sds.tolist(), CORRELATION))
    return Portfolio(
        income_usd_per_day=float(means.sum()),
        sharpe=sharpe(float(means.sum()), _sd(sds)),
        capital_needed_usd=sum(each.configured.capital.needed_usd for each in outlooks.values()),
        best_weights=dict(zip(outlooks, weights.tolist(), strict=True)),
        best_sharpe=sharpe(float(weights @ means), _sd(weights * sds)),
    )


def charts(outlooks: Mapping[str, Outlook], together: Portfolio) -> list[Chart]:
    gain = Chart(
        "What more pairs add",
        "Like pairs (count)",
        "Sharpe ratio (× one pair's)",
        caption="Equal weights, at three correlations between the pairs' daily results.",
    )
    counts = range(1, 21)
    for correlation in (0.1, CORRELATION, 0.6):
        gains = [diversification_gain(count, correlation) for count in counts]
        gain.line(counts, gains, f"correlation {correlation:g}")

    frontier = Chart(
        "Multi-pair frontier",
        "Standard deviation ($ a day)",
        "Income ($ a day)",
        caption=f"Ways to share the capital, at an assumed correlation of {CORRELATION:g}. "
        "Income is taken to grow with size, which holds only while takers are larger than a lot.",
    )
    means, sds = (len(outlooks) * each for each in _daily(outlooks))
    mixes = np.random.default_rng(0).dirichlet(np.full(len(means), 0.5), 400)
    frontier.points([_sd(mix * sds) for mix in mixes], mixes @ means, colour=GREY, size=3)
    for name, mean, sd in zip(outlooks, means, sds, strict=True):
        frontier.points([sd], [mean], f"all in {name}", size=10)
    best = np.array(list(together.best_weights.values()))
    frontier.points([_sd(best * sds)], [best @ means], "best", colour=GREEN, symbol="star", size=14)
    return [frontier, gain]


def _daily(outlooks: Mapping[str, Outlook]) -> tuple[Floats, Floats]:
    results = [each.configured for each in outlooks.values()]
    means = np.array([result.income_usd_per_day for result in results])
    return means, np.array([result.sd_usd_per_day for result in results])


def _sd(sds: Floats) -> float:
    return math.sqrt((1 - CORRELATION) * (sds @ sds) + CORRELATION * sds.sum() ** 2)

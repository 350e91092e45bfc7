"""The `simulation` table that imitates a studied market."""

import math
from collections.abc import Mapping
from typing import Final

from bot.model.quotes import taker_variance
from bot.research.calibration.study import Study
from bot.research.calibration.verdict import Calibration, Quote, Verdict

# Each estimate's key in a simulation. A warm start has none: the venues tell the present rates.
FUNDING: Final = {
    "funding_bp_per_hour": "dex_funding_bp_per_hour",
    "hedge_funding_bp_per_hour": "cex_funding_bp_per_hour",
}


def imitation(study: Study, found: Calibration) -> dict[str, float]:
    """The bounds here are those of the simulator's own settings."""
    known = study.learner.estimates.values.given()
    quoted, other = study.pair.quote_venue, study.other_venue
    table = {"price": study.feeds[quoted].history.latest or 100.0, "arrivals_per_hour": 0.0}
    sigma = known.get("sigma_bp_per_sqrt_s", 0.0)
    own_sigma = sigma
    if found.quote and "reach_bp" in known:
        takers, from_takers = _takers(known, found.quote, found.verdict)
        table |= takers
        own_sigma = math.sqrt(max(sigma**2 - from_takers, sigma**2 / 16))
    table["sigma_bp_per_sqrt_s"] = min(own_sigma, 200)
    spreads = {"dex_spread_bp": quoted, "cex_spread_bp": other}
    table |= {key: min(study.spreads_bp[each].value, 2000) for key, each in spreads.items() if each}
    for key, simulated_key in FUNDING.items():
        if key in known:
            table[simulated_key] = max(-400, min(known[key], 400))
    if other and study.pair.proxy_hedge:
        table["proxy_price"] = study.feeds[other].history.latest or 100.0
        table["proxy_correlation"] = known.get("hedge_correlation", 0.0)
        if sigma and (hedge_sigma := known.get("hedge_sigma_bp_per_sqrt_s")):
            table["proxy_sigma_bp_per_sqrt_s"] = min(own_sigma * hedge_sigma / sigma, 200)
    elif abs(known.get("premium_mean_bp", math.inf)) < study.pair.price_band_bp:
        table |= {key: value for key, value in known.items() if key.startswith("premium_")}
    return rounded(table)


def _takers(
    known: Mapping[str, float], quote: Quote, verdict: Verdict
) -> tuple[dict[str, float], float]:
    """The simulation's keys for the takers, and the variance that their moves add."""
    arrivals, reach = known["arrivals_per_hour"], min(known["reach_bp"], 500)
    impact = min(known["adverse_selection_slope"], 10)
    if verdict is Verdict.STAY_OUT:
        # With less, the imitation's deepest quotes would pay, which none did on the tape.
        impact = max(impact, 1.0)
    # The imitation is never kinder than the tape was at the depth that would be quoted.
    alpha = max(known["adverse_selection_bp"], quote.markout_bp - impact * quote.depth_bp)
    informed = max(known.get("informed_fraction", 0.0), 0.05)
    move = min(max(alpha - impact * reach, 0.0) / informed, 1000)
    table = {
        "arrivals_per_hour": min(arrivals, 1e7),
        "reach_bp": max(reach, 0.001),
        "informed_fraction": informed,
        "informed_move_bp": move,
        "impact_per_reach": impact,
    }
    return table, taker_variance(arrivals / 3600, informed, move, impact * reach)


def rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.5g}") for key, value in values.items()}

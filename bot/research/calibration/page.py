"""calibration.html, and the tables that the terminal shows too."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from scipy.stats import norm

from bot.estimators.depths import DEPTHS
from bot.research.calibration.finding import Finding
from bot.research.calibration.lead import Lead
from bot.research.calibration.verdict import Calibration, Quote, Verdict
from bot.research.chart import BLUE, GREEN, ORANGE, Chart, informed_share_chart
from bot.research.edge_charts import edge_charts
from bot.research.figures import Table, duration, short_name, usd
from bot.research.page import Page, Stat, Tone

_MEANINGS: Final = {
    "sigma_bp_per_sqrt_s": "Volatility, σ",
    "arrivals_per_hour": "Takers on each side, Λ",
    "reach_bp": "Their mean reach, 1/k",
    "adverse_selection_bp": "Markout at depth 0, α₀",
    "adverse_selection_slope": "Its growth with depth, α₁",
    "centre_weight": "Weight of the reference in the centre, w",
    "informed_fraction": "Informed share, π",
    "informed_move_bp": "Move after an informed taker",
    "premium_mean_bp": "Premium over the reference",
    "premium_sigma_bp_per_sqrt_s": "The premium's volatility",
    "premium_half_life_s": "The premium's half-life",
    "funding_bp_per_hour": "Funding where we quote",
    "hedge_funding_bp_per_hour": "Funding where we hedge",
    "hedge_sigma_bp_per_sqrt_s": "The hedge's volatility",
    "hedge_correlation": "Correlation of the two",
}
_TONES: Final[dict[Verdict, Tone]] = {
    Verdict.QUOTE: "good",
    Verdict.TOO_LITTLE_DATA: "warn",
    Verdict.STAY_OUT: "bad",
}
_DEPTH: Final = "Depth from the centre (bp)"
_QUOTED: Final = "our quote"


def ranking(calibrations: Sequence[Calibration]) -> Table:
    def figures(quote: Quote | None) -> list[str]:
        if quote is None:
            return ["-"] * 4
        return [
            f"{quote.depth_bp:.2f} bp",
            f"{quote.edge_bp:+.2f} bp",
            f"{quote.fills_per_hour:,.1f}",
            usd(quote.edge_usd_per_day),
        ]

    rows = [[c.market, c.verdict, f"{c.takers:,}", *figures(c.quote)] for c in calibrations]
    return ["Market", "Verdict", "Takers", "Depth", "Edge", "Fills an hour", "Edge a day"], rows


def estimates_table(found: Calibration) -> Table:
    rows = [
        [meaning, key, _figure(value, 4), _figure(found.errors[key], 2)]
        for key, meaning in _MEANINGS.items()
        if key in found.errors and (value := found.estimates[key]) is not None
    ]
    return ["Estimate", "Key", "Value", "Standard error"], rows


def _figure(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{round(value, 4):.{digits}g}"


def calibration_page(source: str, ranked: Sequence[Finding], warnings: Sequence[str]) -> Page:
    page = Page("Calibration", source)
    for warning in warnings:
        page.notice(warning, "warn")
    if len(ranked) > 1:
        page.section("Ranking").table(*ranking([each.calibration for each in ranked]))
    for finding in ranked:
        found = finding.calibration
        stats = [
            Stat("Verdict", found.verdict.replace("_", " "), tone=_TONES[found.verdict]),
            Stat("Takers", f"{found.takers:,}", f"in {duration(found.seconds)}"),
            Stat(
                f"{short_name(finding.quote_venue)} spread",
                f"{found.dex_spread_bp:.2f} bp",
                "mean over time",
            ),
        ]
        if quote := found.quote:
            caveat = f"at ${finding.lot_usd:,g} a lot, before the cost of inventory"
            stats.append(Stat("Edge a day", usd(quote.edge_usd_per_day), caveat))
        page.section(found.market).stats(stats)
        page.notice(" ".join(found.reasons), _TONES[found.verdict]).bullets(found.notes)
        page.charts(*_charts(finding)).table(*estimates_table(found))
    return page


def _charts(finding: Finding) -> list[Chart]:
    found = finding.calibration
    charts = edge_charts(found.edge, found.signals)
    if found.quote and found.estimates["reach_bp"] is not None:
        charts += _depth_charts(finding, found.quote)
    if finding.lead:
        charts.append(_lead(finding.lead))
    if informed := found.estimates["informed_fraction"]:
        charts.append(_informed(informed, found.errors["informed_fraction"]))
    return charts


def _lead(lead: Lead) -> Chart:
    return Chart(
        "The reference's lead over the quote venue",
        "The quote venue's move comes later by (s)",
        "Correlation of 0.1 s returns (−1 to 1)",
        caption="By each venue's own clock, so a gap between the clocks shows as a lead.",
    ).bars(lead.lags_s, lead.correlations)


def _informed(share: float, error: float) -> Chart:
    shares = np.linspace(max(share - 5 * error, 0), min(share + 5 * error, 1), 100)
    caption = "From the price's jump straight after each taker. Quotes do not depend on it."
    density = norm.pdf(shares, share, error) / 100
    return informed_share_chart(caption).line(100 * shares, density, filled=True)


def _depth_charts(finding: Finding, quote: Quote) -> list[Chart]:
    known = {k: v for k, v in finding.calibration.estimates.items() if v is not None}
    takers, rates, values, errors = np.array(finding.depths).T
    depths = np.array(DEPTHS[: len(takers)])
    ends = np.array([0, 1.1 * max(quote.depth_bp, depths[-1])])
    fills = (
        Chart(
            "Fill rate against depth",
            _DEPTH,
            "Takers that reach it (an hour, each side)",
            caption="The line is fitted to the tail, where a quote could stand.",
            y_log=True,
        )
        .points(depths, rates, "measured", errors=rates / np.sqrt(takers))
        .line(ends, known["arrivals_per_hour"] * np.exp(-ends / known["reach_bp"]), "fitted")
    )
    line = known["adverse_selection_bp"] + known["adverse_selection_slope"] * ends
    markouts = (
        Chart(
            "Markout against depth",
            _DEPTH,
            "Markout against the maker (bp)",
            caption="Depths pay under the dashed line. The bars are one standard error.",
        )
        .points(depths, values, "measured", errors=errors, colour=BLUE)
        .line(ends, line, "fitted", colour=ORANGE)
        .line(ends, ends - quote.costs_bp, "break-even", colour=GREEN, dash=True)
    )
    return [chart.vline(quote.depth_bp, _QUOTED) for chart in (fills, markouts)]

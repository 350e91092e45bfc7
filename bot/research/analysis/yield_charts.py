"""How the yield depends on the market and on the fee."""

from collections.abc import Iterable
from typing import Final

import numpy as np

from bot.model.economics import DAYS_PER_YEAR, critical_loss_share, net_apy, sharpe
from bot.model.fees import least_viable_depth
from bot.research.analysis.case import Case
from bot.research.analysis.outlook import TARGET_APYS, Outlook, capital_at
from bot.research.chart import GREEN, GREY, INK, ORANGE, RED, Chart

_APY: Final = "APY (%)"
_THIS_MARKET: Final = "this market"
_REQUOTED: Final = "No hedge; the quotes adapt to each value."
_SHOCK: Final = 0.25


def charts(case: Case, outlook: Outlook) -> list[Chart]:
    market = case.market
    alphas = np.linspace(0, max(market.alpha, 0) + 3 * market.reach, 40)
    fees = np.linspace(min(market.fee, -1), max(market.fee, 5), 40)
    busier = [case.varied(arrivals=market.arrivals * x) for x in np.geomspace(0.1, 10, 40)]
    return [
        _phases(outlook),
        _apy_chart(
            "adverse selection",
            "Adverse selection α₀ (bp)",
            alphas,
            [case.varied(alpha=alpha) for alpha in alphas],
        ).vline(market.alpha, _THIS_MARKET),
        _apy_chart(
            "the fill rate",
            "Fills (an hour)",
            [each.unhedged().fill_rate * 3600 for each in busier],
            busier,
        ).vline(outlook.fills_per_hour, _THIS_MARKET),
        _apy_chart(
            "the maker fee", "Maker fee (bp)", fees, [case.varied(fee=fee) for fee in fees]
        ).vline(market.fee, _THIS_MARKET),
        _tradeable(case, outlook),
        _tornado(case),
        _sharpe_landscape(case),
        _leverage(case, outlook),
    ]


def _percent(case: Case, bp_per_second: float) -> float:
    return 100 * case.daily_usd(bp_per_second) * DAYS_PER_YEAR / case.capital_usd


def _apy_chart(against: str, label: str, x: Iterable[float], varied: list[Case]) -> Chart:
    x, results = list(x), [(case, case.unhedged()) for case in varied]
    return (
        Chart(f"APY against {against}", label, _APY, caption=_REQUOTED)
        .line(x, [_percent(case, result.income) for case, result in results], "cash")
        .line(x, [_percent(case, r.risk_adjusted) for case, r in results], "risk-adjusted")
    )


def _phases(outlook: Outlook) -> Chart:
    result = outlook.configured
    ratios, scales = result.ratios, np.geomspace(0.02, 5, 40)
    fills, shares = max(result.fills_per_hour, 1e-9) * scales, np.linspace(0, 1.3, 40)
    apys = [
        100 * result.gross_apy * scales * net_apy(1, ratios._replace(adverse_selection=share))
        for share in shares
    ]
    chart = Chart(
        "APY phase diagram",
        "Fills (an hour)",
        "Loss share ξ (α over depth)",
        caption="Depth and the other cost ratios held. Below a line, the yield is above its label.",
        x_log=True,
    ).heatmap(fills, shares, apys, _APY)
    for target, colour in zip(TARGET_APYS, (RED, ORANGE, GREEN, GREY), strict=True):
        edge = [critical_loss_share(target, result.gross_apy * scale, ratios) for scale in scales]
        chart.line(fills, edge, f"{target:.0%}", colour=colour)
    chart.points(
        [result.fills_per_hour], [ratios.adverse_selection], _THIS_MARKET, colour=INK, size=11
    )
    return chart.zoom(x=(fills[0], fills[-1]), y=(0, max(1.3, 1.1 * ratios.adverse_selection)))


def _tradeable(case: Case, outlook: Outlook) -> Chart:
    alpha = case.market.alpha_at(outlook.depth_bp)
    alphas = np.array([0, 2 * alpha + case.market.reach])
    chart = Chart(
        "Tradeable region by fee",
        "Adverse selection α (bp)",
        "Depth that the market offers (bp)",
        caption="A market pays above its fee's line. The shaded ones pay only with no fee.",
    ).band(alphas, alphas, alphas + (case.market.fee if case.market.fee > 0 else 1.5))
    for fee in sorted({0.0, 1.5, 5.0, case.market.fee}):
        chart.line(alphas, [least_viable_depth(each, fee) for each in alphas], f"fee {fee:g} bp")
    return chart.points([alpha], [outlook.depth_bp], _THIS_MARKET, colour=INK, size=11)


def _tornado(case: Case) -> Chart:
    market, base = case.market, _percent(case, case.unhedged().risk_adjusted)
    inputs = {
        "Takers an hour": ("arrivals", market.arrivals * _SHOCK),
        "Takers' reach": ("reach", market.reach * _SHOCK),
        "Adverse selection": ("alpha", market.alpha * _SHOCK),
        "Its slope (± 0.1)": ("alpha_slope", 0.1),
        "Volatility": ("sigma", market.sigma * _SHOCK),
        "Maker fee (± 1 bp)": ("fee", 1.0),
    }

    def change(field: str, by: float) -> float:
        shocked = case.varied(**{field: getattr(market, field) + by})
        return _percent(case, shocked.unhedged().risk_adjusted) - base

    swings = {name: (change(key, -by), change(key, by)) for name, (key, by) in inputs.items()}
    names = sorted(swings, key=lambda name: abs(swings[name][0] - swings[name][1]))
    chart = Chart(
        "Sensitivity tornado",
        "Change in risk-adjusted APY (percentage points)",
        f"Input (± {_SHOCK:.0%} unless said)",
        caption=_REQUOTED,
    )
    for end, label in enumerate(("input lower", "input higher")):
        chart.bars(
            [swings[name][end] for name in names], names, label, horizontal=True, overlay=True
        )
    return chart


def _sharpe_landscape(case: Case) -> Chart:
    scales = np.geomspace(0.01, 100, 21)
    alphas = np.linspace(0, max(case.market.alpha, 0) + 2 * case.market.reach, 21)

    def ratio(scale: float, alpha: float) -> float:
        result = case.varied(risk=case.market.risk * scale, alpha=alpha).unhedged()
        return sharpe(case.daily_usd(result.income), case.daily_sd_usd(result))

    return (
        Chart(
            "Sharpe landscape",
            "Risk aversion (per $)",
            "Adverse selection α₀ (bp)",
            caption=_REQUOTED,
            x_log=True,
        )
        .heatmap(
            case.pair.risk_aversion * scales,
            alphas,
            [[ratio(scale, alpha) for scale in scales] for alpha in alphas],
            "Sharpe ratio (annual)",
        )
        .points([case.pair.risk_aversion], [case.market.alpha], _THIS_MARKET, colour=INK, size=11)
    )


def _leverage(case: Case, outlook: Outlook) -> Chart:
    result, leverages = outlook.configured, np.linspace(1, max(20, case.leverage), 39)
    legs = [capital_at(case, each, 0, hedges=result.capital.cex_usd > 0) for each in leverages]
    capitals = np.array([capital.needed_usd for capital in legs])
    return (
        Chart(
            "Leverage frontier",
            "Leverage (×)",
            "Cash APY (%)",
            caption="On the least capital that carries the position. Leverage scales the yield and "
            "the drawdown alike, and leaves the Sharpe ratio as it is.",
            right_label="30-day drawdown, 95% (% of capital)",
        )
        .line(leverages, 100 * DAYS_PER_YEAR * result.income_usd_per_day / capitals, "APY")
        .line(
            leverages, 100 * result.drawdown_var_usd / capitals, "drawdown", right=True, dash=True
        )
        .vline(case.leverage, "configured")
    )

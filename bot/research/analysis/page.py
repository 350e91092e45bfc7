"""analysis.html."""

from collections.abc import Mapping, Sequence

from bot.research.analysis import (
    hedge_charts,
    portfolio,
    quote_charts,
    risk_charts,
    tables,
    yield_charts,
)
from bot.research.analysis.case import Case
from bot.research.analysis.outlook import Outlook
from bot.research.figures import usd
from bot.research.page import Page, Stat


def analysis_page(
    source: str,
    cases: Sequence[Case],
    outlooks: Mapping[str, Outlook],
    together: portfolio.Portfolio,
) -> Page:
    page = Page("What the model expects", source).notice(tables.CAVEAT, "warn")
    page.section("Overview").table(*tables.overview(outlooks))
    for case in cases:
        _add_pair(page, case, outlooks[case.pair.name])
    weights = [[name, f"{weight:.0%}"] for name, weight in together.best_weights.items()]
    page.section("Several pairs").table(["Pair", "Share of capital at the best Sharpe"], weights)
    return page.charts(*portfolio.charts(outlooks, together))


def _add_pair(page: Page, case: Case, outlook: Outlook) -> None:
    result, pays = outlook.configured, outlook.worth_quoting
    income, sd = usd(result.income_usd_per_day), usd(result.sd_usd_per_day)
    needed = usd(result.capital.needed_usd)
    page.section(case.pair.name).stats(
        [
            Stat("Income a day", income, f"± {sd}", "good" if pays else "bad"),
            Stat("Cash APY", f"{result.cash_apy:,.0%}", f"on {usd(case.capital_usd)}"),
            Stat("Drawdown", usd(result.drawdown_var_usd), "30 days, 95%"),
            Stat("Capital needed", needed, f"at {case.leverage:g}× leverage"),
            Stat("Best hedge policy", outlook.hedge.best_policy, f"now {result.hedge_policy}"),
        ]
    )
    page.notice(" ".join(tables.advice(outlook)), "plain" if pays else "bad")
    for note in outlook.notes:
        page.notice(note, "warn")
    page.table(*tables.inputs(case))
    page.subsection("Yield").table(*tables.costs(outlook)).table(*tables.critical_alphas(outlook))
    page.charts(*yield_charts.charts(case, outlook)).table(*tables.fees(case))
    page.subsection("Risk").charts(*risk_charts.charts(case, outlook))
    page.subsection("Quotes").charts(*quote_charts.charts(case, outlook))
    page.subsection("Hedging").table(*tables.policies(outlook))
    page.charts(*hedge_charts.charts(case, outlook))

"""Am I making money, and am I safe?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from deploy.dashboards.parts import (
    GAIN,
    LOTS,
    OF_A_LIMIT,
    ONE_IS_GOOD,
    PAIR,
    PER_HOUR,
    SHARE,
    USD,
    Panel,
    figure,
    graph,
    page,
    words,
)

_LIQUIDATION = [("red", None), ("orange", 0.12), ("green", 0.15)]


def build() -> Dashboard:
    return page("Overview", __doc__, {"Now": _now(), "Profit": _profit(), "Risk": _risk()})


def _now() -> list[Panel]:
    state = (
        'perpmaker_state{state="running"} == 1 or 0 * (perpmaker_state == 1) '
        'or label_replace(up{job="perpmaker"} == 0, "state", "down", "", "")'
    )
    alerts = (
        'count by (alertname) (ALERTS{alertstate="firing", severity!="none"}) '
        'or on () label_replace(vector(0), "alertname", "none", "", "")'
    )
    return [
        words("State", "Green while the daemon is running.", {"{{state}}": state}, ONE_IS_GOOD),
        words(
            "Mode",
            "Paper or live, and the venues. The simulator's profit says nothing of a real market.",
            {"{{mode}}: {{dex}}, {{cex}}": "perpmaker_info"},
        ),
        words(
            "Alerts",
            "What is firing. docs/runbook.md has an entry for each.",
            {"{{alertname}}": alerts},
            [("green", None), ("red", 1)],
        ),
        figure("Equity", "What the venues hold together.", USD, {"equity": "perpmaker_equity_usd"}),
        figure(
            "Profit today",
            "Of all pairs, since midnight UTC.",
            USD,
            {"today": "perpmaker_daily_pnl_usd"},
            GAIN,
        ),
        figure(
            "Profit",
            "Of the chosen pairs, over the life of the state folder, after fees and funding.",
            USD,
            {"profit": f"sum(perpmaker_pnl_usd{{{PAIR}}})"},
            GAIN,
        ),
    ]


def _profit() -> list[Panel]:
    volume = f"rate(perpmaker_volume_usd_total{{{PAIR}}}[10m])"
    return [
        graph(
            "Profit by pair",
            "Both legs, with open positions valued at the mid.",
            USD,
            {"{{pair}}": f"perpmaker_pnl_usd{{{PAIR}}}"},
        ),
        graph(
            "Profit by source",
            "The parts add up to the profit. Spread less adverse selection and fees is the edge; "
            "inventory and basis are mostly luck.",
            USD,
            {"{{part}}": f"sum by (part) (perpmaker_pnl_part_usd{{{PAIR}}})"},
        ),
        graph(
            "Fills",
            "Quotes filled and hedges made, by venue, over the last ten minutes.",
            PER_HOUR,
            {"{{pair}} {{venue}}": f"3600 * rate(perpmaker_fills_total{{{PAIR}}}[10m])"},
        ),
        graph(
            "Volume an hour",
            "The value traded on each venue, over the last ten minutes.",
            USD,
            {"{{venue}}": f"3600 * sum by (venue) ({volume})"},
        ),
    ]


def _risk() -> list[Panel]:
    inventory = f"abs(perpmaker_inventory_lots{{{PAIR}}}) / perpmaker_inventory_limit_lots"
    return [
        graph(
            "Inventory against its limit",
            "The quoted position, long or short, over max_lots. At 100% one side stops quoting.",
            SHARE,
            {"{{pair}}": inventory},
            OF_A_LIMIT,
            width=8,
        ).axis_soft_max(1),
        graph(
            "Net exposure against its limit",
            "What is left after the hedge, long or short. Beyond the limit it is hedged at once.",
            LOTS,
            {
                "{{pair}}": f"abs(perpmaker_net_exposure_lots{{{PAIR}}})",
                "{{pair}} limit": f"perpmaker_net_exposure_limit_lots{{{PAIR}}}",
            },
            width=8,
        ),
        graph(
            "Net exposure",
            "A 1% move of the price gains or loses 1% of this.",
            USD,
            {"{{pair}}": f"perpmaker_net_exposure_usd{{{PAIR}}}"},
            width=8,
        ),
        graph(
            "The account's net against its limit",
            "All pairs' net exposure, long or short, whichever pairs are chosen. The limit is "
            "risk.max_net_exposure_usd, if it is set. The net is after the hedge of "
            "risk.hedge_with.",
            USD,
            {
                "net": "abs(perpmaker_account_net_exposure_usd)",
                "hedge": "abs(perpmaker_account_hedge_usd)",
                "limit": "perpmaker_account_net_exposure_limit_usd",
            },
            width=8,
        ).min(0),
        graph(
            "Losses against their limits",
            "Either one halts quoting at 100%, until an operator resumes.",
            SHARE,
            {
                "today": "clamp_min(-perpmaker_daily_pnl_usd, 0) / perpmaker_daily_loss_limit_usd",
                "drawdown": "perpmaker_drawdown_usd / perpmaker_drawdown_limit_usd",
            },
            OF_A_LIMIT,
            width=8,
        ).axis_soft_max(1),
        graph(
            "Distance to liquidation",
            "The price move that would liquidate each leg; 100% when flat. A hedged book drains "
            "one venue's margin into the other's. The lines are the default warning and stop.",
            SHARE,
            {"{{venue}}": "perpmaker_liquidation_distance_ratio"},
            _LIQUIDATION,
            width=8,
        ).min(0),
    ]

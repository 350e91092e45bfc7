"""Why these quotes?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from deploy.dashboards.parts import (
    BP,
    GAIN,
    NUMBER,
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


def build() -> Dashboard:
    rows = {"Now": _now(), "Quotes": _quotes(), "Fills": _fills(), "Estimates": _estimates()}
    return page("Strategy", __doc__, rows | {"Choice of markets": _ranking()})


def _ranking() -> list[Panel]:
    score = f"3600 * perpmaker_market_score_usd_per_second{{{PAIR}}}"
    income = f"3600 * perpmaker_market_income_usd_per_second{{{PAIR}}}"
    stage = f"on (instance, pair) group_left (stage) perpmaker_market_stage{{{PAIR}}}"
    return [
        figure(
            "Ranking",
            "The twelve best markets, by the lower bound of their dollars an hour. In a universe, "
            "a market needs a bound above zero to be quoted.",
            USD,
            {"{{pair}}: {{stage}}": f"sort_desc(topk(12, {score} * {stage}))"},
            GAIN,
            width=24,
        ),
        graph(
            "Expected income an hour",
            "What quoting is expected to earn, in the ten best markets at each time.",
            USD,
            {"{{pair}}": f"topk(10, {income})"},
        ),
        graph(
            "Markets by stage",
            "How many markets are watched, activating, quoted, draining and carrying.",
            NUMBER,
            {"{{stage}}": f"count by (stage) (perpmaker_market_stage{{{PAIR}}})"},
        ),
    ]


def _bp(metric: str, *matchers: str) -> str:
    return f"1e4 * perpmaker_{metric}_ratio{{{', '.join((PAIR, *matchers))}}}"


def _estimate(key: str) -> str:
    return f'perpmaker_estimate{{{PAIR}, key="{key}"}}'


def _now() -> list[Panel]:
    sides = (
        f'perpmaker_quote_state{{{PAIR}, reason="quoting"}} or 0 * perpmaker_quote_state{{{PAIR}}}'
    )
    return [
        words(
            "Quotes",
            "Each side is quoting, or gives its reason for staying out.",
            {"{{pair}} {{side}}: {{reason}}": sides},
            [("orange", None), ("green", 1)],
            width=16,
        ),
        words(
            "Hedge regime",
            "none: a hedge costs more than the risk it removes. partial: exposure beyond a band is "
            "hedged. full: every fill is.",
            {"{{pair}}: {{regime}}": f"perpmaker_hedge_regime{{{PAIR}}} == 1"},
            width=8,
        ),
    ]


def _quotes() -> list[Panel]:
    parts = [
        graph(
            f"What the {side}'s depth is made of",
            "The takers' reach, adverse selection, the fee, the lean against inventory, carry, and "
            "widening in a burst. Choose one pair: several are averaged.",
            BP,
            {"{{part}}": f"avg by (part) ({_bp('quote_depth_part', f'side={side!r}')})"},
            width=8,
        )
        for side in ("bid", "ask")
    ]
    return [
        graph(
            "Quote depth",
            "Each quote's distance from the centre. A gap is a time with no quote.",
            BP,
            {"{{pair}} {{side}}": _bp("quote_depth")},
            width=8,
        ),
        *parts,
        graph(
            "Cancel threshold",
            "The move of the centre that pulls a quote. It rises when the request budget is tight.",
            BP,
            {"{{pair}}": _bp("cancel_threshold")},
            width=8,
        ),
        graph(
            "Premium",
            "The filtered mid of the quote venue over the reference.",
            BP,
            {"{{pair}}": _bp("premium")},
            width=8,
        ),
        graph(
            "Funding an hour",
            "What longs pay on each venue. Quotes lean towards the side that is paid.",
            BP,
            {"{{pair}} {{venue}}": f"1e4 * 3600 * perpmaker_funding_rate_per_second{{{PAIR}}}"},
            width=8,
        ),
    ]


def _fills() -> list[Panel]:
    return [
        graph(
            "Markouts by horizon",
            "The mean move against us after a fill, and the mean depth of fills, over the whole "
            "run. Fills pay while the markouts stay under the depth.",
            BP,
            {"{{pair}} after {{horizon}} s": _bp("markout"), "{{pair}} depth": _bp("fill_depth")},
        ),
        graph(
            "Fills against the model",
            "A lasting gap means that the model of the takers is wrong.",
            PER_HOUR,
            {
                "{{pair}}": f"3600 * rate(perpmaker_fills_total{{{PAIR}}}[10m]) "
                'and ignoring (role) perpmaker_venue_role{role="quote"}',
                "{{pair}} expected": f"3600 * perpmaker_expected_fills_per_second{{{PAIR}}}",
            },
        ),
        graph(
            "Predicted and realised edge",
            "What a fill was expected to earn after costs and what it did, over the whole run. "
            "They should stay within half a bp or so of each other.",
            BP,
            {
                "{{pair}} predicted": _bp("predicted_edge"),
                "{{pair}} realised": _bp("realised_edge"),
            },
        ),
        graph(
            "Signals in use",
            "The share of the fair price's squared error that each signal removes, out of sample.",
            SHARE,
            {"{{pair}} {{signal}}": f"perpmaker_signal_gain_ratio{{{PAIR}}}"},
        ),
        graph(
            "Entry gate",
            "The share of the textbook quote's depth that is lost to markouts and fees. Unless "
            "the edge surface decides, a pair enters under 95% and leaves over 105%.",
            SHARE,
            {"{{pair}}": f"perpmaker_loss_share_ratio{{{PAIR}}}"},
            [("green", None), ("orange", 0.95), ("red", 1.05)],
            width=8,
        ),
        graph(
            "Hedge viability",
            "What a hedge saves in risk, against what it costs. It chooses the regime.",
            NUMBER,
            {"{{pair}}": f"perpmaker_hedge_viability_ratio{{{PAIR}}}"},
            width=8,
        ),
        graph(
            "Time with no quote",
            "The share of the last five minutes with no quote resting, by reason.",
            SHARE,
            {"{{pair}} {{reason}}": f"rate(perpmaker_out_seconds_total{{{PAIR}}}[5m])"},
            width=8,
        ),
    ]


def _estimates() -> list[Panel]:
    shown = [
        ("Volatility", "σ, in bp over one second.", BP, "sigma_bp_per_sqrt_s"),
        ("Takers", "Λ: takers arriving on each side.", PER_HOUR, "arrivals_per_hour"),
        ("Reach", "1/k: the mean depth that a taker reaches.", BP, "reach_bp"),
        ("Adverse selection", "α: the move against a fill.", BP, "adverse_selection_bp"),
    ]
    return [
        *(
            graph(title, text, unit, {"{{pair}}": _estimate(key)}, width=8)
            for title, text, unit, key in shown
        ),
        graph(
            "Volatility burst",
            "Fast volatility over slow. Above 1 the quotes widen, and far above it they leave.",
            NUMBER,
            {"{{pair}}": f"perpmaker_volatility_burst_ratio{{{PAIR}}}"},
            width=8,
        ),
        graph(
            "Share of the capital",
            "How the limit on total exposure is shared between the pairs.",
            SHARE,
            {"{{pair}}": f"perpmaker_capital_share_ratio{{{PAIR}}}"},
            width=8,
        ),
    ]

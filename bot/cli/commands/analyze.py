"""`perpmaker analyze`."""

import math
from typing import Annotated

import typer

from bot.cli import options, output
from bot.cli.settings.load import load_plan
from bot.domain.errors import BadInputError
from bot.research.analysis import tables
from bot.research.analysis.case import cases
from bot.research.analysis.outlook import outlook
from bot.research.analysis.portfolio import portfolio
from bot.research.files import write_text

_SpeedCost = Annotated[
    float,
    typer.Option("--speed-cost", metavar="USD", help="The yearly spend that halves the latency."),
]

_MOST_COLUMNS = 6


def command(
    config: options.OptionalConfig = None,
    out: options.Out = None,
    speed_cost: _SpeedCost = 500,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Work out what the model expects of each pair: income, risk, capital and the hedge policy.

    It uses pinned values where they are given, else the simulation's, else the warm start's.
    --out gets analysis.html, with the plots, and analysis.json.
    """
    if not 0 < speed_cost < math.inf:
        raise BadInputError("--speed-cost must be a number of dollars above 0, such as 500.")
    pairs = cases(load_plan(config, overrides, offline=True))
    folder = out and output.output_folder(out)
    outlooks = {case.pair.name: outlook(case, speed_cost) for case in pairs}
    together = portfolio(outlooks)
    result = {"pairs": outlooks, "portfolio": together}
    if folder:
        # Imported here because plotly and scipy.stats are slow to load.
        from bot.research.analysis.page import analysis_page

        source = config.name if config else "The demo's simulated markets"
        analysis_page(source, pairs, outlooks, together).write(folder / "analysis.html")
        write_text(folder / "analysis.json", output.to_json(result) + "\n")
    if as_json:
        output.print_json(result)
        return
    named = list(outlooks.items())
    for first in range(0, len(named), _MOST_COLUMNS):
        print(end="\n" if first else "")
        output.print_table(*tables.overview(dict(named[first : first + _MOST_COLUMNS])))
    for name, each in outlooks.items():
        print(f"\n{name}:", *tables.advice(each), *each.notes, sep="\n  ")
    print(f"\n{tables.CAVEAT}")
    if folder:
        print(f"\nPlots: {folder / 'analysis.html'}")

"""`perpmaker scan`."""

import shlex
from itertools import chain, count
from pathlib import Path
from typing import Annotated, Final

import typer

from bot.cli import options, output
from bot.cli.settings.load import load_plan
from bot.cli.view.ranking import Top, print_ranking
from bot.domain.errors import BadInputError
from bot.research.scan import Candidate, scan
from bot.runtime.event_loop import run_loop

# A configuration needs a pair. Only its sizes are used.
_DEFAULT: Final = """
capital_usd = 10_000
pairs.ANY = { lot_usd = 200, max_lots = 5, dex_symbol = "ANY", cex_symbol = "ANY" }
"""
_HEADERS: Final = (
    "DEX market",
    "spread\nbp",
    "volume\n$k/day",
    "maker\nfee bp",
    "hedge\nbp",
    "funding\ngap bp/h",
    "least\norder $",
    "edge\nbp",
    "score\n$/day",
)


def command(
    config: options.OptionalConfig = None,
    venues: Annotated[
        str | None,
        typer.Option(metavar="DEX,CEX", help="Instead of CONFIG's, such as aster,binanceusdm."),
    ] = None,
    top: Top = 25,
    watch: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_duration,
            metavar="TIME",
            help="Watch the markets for this long, and rank them by what quoting would earn.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What --watch writes. Left out: scanned.toml."),
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Rank the markets that both venues list, to see which are worth recording. It needs no keys.

    The venues, fees and lot size come from CONFIG and its first pair, or from --venues. With
    --watch it gives the ranking of `perpmaker markets`, and writes a configuration of the best.
    """
    if watch:
        assignments = {"--set": overrides or [], "--venues": _venue_keys(venues)}
        _watch(config, assignments, watch, top, out, as_json=as_json)
        return
    if out:
        raise BadInputError("only --watch writes a configuration. Add --watch 30m, or drop --out.")
    plan = load_plan(config, overrides, by_flag={"--venues": _venue_keys(venues)}, default=_DEFAULT)
    compared = plan.engine.pairs[0].venues[:2]
    if plan.simulated or len(compared) < 2:
        raise BadInputError(
            "scan needs two real venues. Pass --venues aster,binanceusdm, or a configuration "
            "with an adapter under [dex] and [cex]."
        )
    candidates = run_loop(scan(plan, *compared))
    dex, cex = (plan.venues[venue].adapter for venue in compared)
    if as_json:
        output.print_json({"dex": dex, "cex": cex, "markets": candidates})
        return
    title = f"Markets on both {dex} and {cex}: {len(candidates)}"
    output.print_table(_HEADERS, map(_row, candidates[:top]), title=title)
    for each in candidates[:top]:
        if each.obstacle:
            print(f"{each.dex_symbol}: {each.obstacle}.")
    print(
        "\nThe score leaves out adverse selection, which can take all of it, so it is no forecast."
        "\nRecord the best few markets, and let `perpmaker calibrate` judge them."
    )


def _watch(
    config: Path | None,
    assignments: dict[str, list[str]],
    seconds: float,
    top: int,
    out: Path | None,
    *,
    as_json: bool,
) -> None:
    from bot.cli.scouting import scout, scouting_values, write_shortlist

    if out and out.exists():
        raise BadInputError(f"{out} exists. Name another file after --out.")
    numbered = (Path(f"scanned-{number}.toml") for number in count(2))
    path = out or next(
        each for each in chain([Path("scanned.toml")], numbered) if not each.exists()
    )
    output.output_folder(path.parent)
    values = scouting_values(config, assignments)
    ranking = scout(values, seconds)
    if all(market.usd_per_hour is None for market in ranking):
        output.warn("no market has been measured yet, so their order means nothing. Watch longer.")
    write_shortlist(path, values, ranking[:top])
    if as_json:
        output.print_json({"markets": ranking, "config": path})
    else:
        print_ranking(ranking, top)
        print(f"To go on with these, on paper:\n  perpmaker run {shlex.quote(str(path))}")


def _venue_keys(venues: str | None) -> list[str]:
    if venues is None:
        return []
    dex, cex = options.parse_venues(venues)
    return [f"dex.adapter={dex}", f"cex.adapter={cex}"]


def _row(candidate: Candidate) -> list[str]:
    return [
        candidate.dex_symbol,
        f"{candidate.spread_bp:.2f}",
        f"{candidate.volume_usd_per_day / 1000:,.0f}",
        f"{candidate.maker_fee_bp:.2f}",
        f"{candidate.hedge_cost_bp:.2f}",
        f"{candidate.funding_gap_bp_per_hour:+.3f}",
        f"{candidate.min_order_usd:,.0f}",
        f"{candidate.edge_bp:.2f}",
        f"{candidate.score_usd_per_day:,.2f}",
    ]

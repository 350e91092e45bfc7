"""`perpmaker record`."""

import shlex
from pathlib import Path

from msgspec import Struct

from bot.cli import options, output
from bot.cli.settings.load import load_plan
from bot.domain.sides import CEX, DEX, Leg
from bot.domain.units import SECOND
from bot.research.recording import Recorded, record_live, record_simulator
from bot.runtime.plan import Plan

_MOST_NAMED = 10


class _Market(Struct, frozen=True):
    pair: str
    venue: Leg
    quotes: int
    trades: int


class _Report(Struct, frozen=True):
    out: Path
    simulated: bool
    seconds: float
    quotes: int
    trades: int
    marked_gaps: int
    markets: list[_Market]


def command(
    config: options.Config,
    out: options.RequiredOut,
    duration: options.Duration = None,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Record every venue's public feeds to Parquet, until SIGINT or SIGTERM. It needs no keys.

    A simulated market is recorded on a virtual clock, for an hour unless --duration says
    otherwise. The folder is then ready for --data, or --dex and --cex.
    """
    plan = load_plan(config, overrides, seed=seed)
    folder = output.output_folder(out)
    if plan.simulated:
        with output.progress("Recording") as show:
            recorded = record_simulator(plan, folder, duration, show)
    else:
        output.note(f"Recording {_names(plan)} in {folder}. Ctrl-C stops.")
        recorded = record_live(plan, folder, duration, output.note)
    report = _report(plan, folder, recorded)
    for venue in plan.venues:
        if silent := [m.pair for m in report.markets if m.venue is venue and not m.quotes]:
            output.warn(f"no quote came for {', '.join(silent)} on {venue.label}.")
    if as_json:
        output.print_json(report)
        return
    rows = ((m.pair, m.venue.value, f"{m.quotes:,}", f"{m.trades:,}") for m in _shown(report))
    title = f"Recorded {report.seconds:,.0f} s{' of a simulated market' if plan.simulated else ''}"
    output.print_table(("pair", "venue", "quotes", "trades"), rows, title=title, left=2)
    if recorded.gaps:
        print(f"Gaps marked: {recorded.gaps}")
    files: list[str] = []
    for venue in plan.venues:
        has_flag = venue in (DEX, CEX)
        files += [f"--{venue}", str(folder)] if has_flag else ["--data", f"{venue}={folder}"]
    print(f"\nNext: perpmaker calibrate {shlex.join([str(config), *files])}")


def _shown(report: _Report) -> list[_Market]:
    """Many markets get one row for each venue."""
    if len({market.pair for market in report.markets}) <= _MOST_NAMED:
        return report.markets
    by_venue: dict[Leg, list[_Market]] = {}
    for market in report.markets:
        by_venue.setdefault(market.venue, []).append(market)
    return [
        _Market(f"{len(ms)} markets", venue, sum(m.quotes for m in ms), sum(m.trades for m in ms))
        for venue, ms in by_venue.items()
    ]


def _names(plan: Plan) -> str:
    names = plan.pair_names
    return f"{len(names)} markets" if len(names) > _MOST_NAMED else ", ".join(names)


def _report(plan: Plan, folder: Path, recorded: Recorded) -> _Report:
    return _Report(
        out=folder,
        simulated=plan.simulated,
        seconds=(recorded.last_time - recorded.first_time) / SECOND,
        quotes=recorded.quotes.total(),
        trades=recorded.trades.total(),
        marked_gaps=recorded.gaps,
        markets=[
            _Market(p.name, leg, recorded.quotes[leg, p.name], recorded.trades[leg, p.name])
            for p in plan.engine.pairs
            for leg in p.venues
        ],
    )

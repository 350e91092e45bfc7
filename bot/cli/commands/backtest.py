"""`perpmaker backtest`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from bot.cli import options, output
from bot.cli.settings.load import load_plan
from bot.cli.splitting import SplitRun, parse_split
from bot.cli.summary import print_summary
from bot.domain.errors import BadInputError, PerpmakerError
from bot.domain.units import iso_time
from bot.engine.records import FairPriced, FillBooked, Record
from bot.research.backtest import Backtest, BacktestResult, describe_market, run_backtest
from bot.research.files import FILL_COLUMNS, csv_file, fill_row, write_text
from bot.research.period import parse_period
from bot.research.report.history import History
from bot.research.report.overview import FILE_NAME, write_report
from bot.research.report.run import backtest_run
from bot.research.split.parts import Split
from bot.research.split.tables import caveats, part_table
from bot.research.workers import Spread

# The demo's pairs are simulated, so data files with no configuration get this one.
FOR_FILES = """
capital_usd = 10_000
cex = {}
pairs.MARKET = { lot_usd = 200, max_lots = 5 }
"""

SplitBy = Annotated[
    list[str] | None,
    typer.Option(
        "--split",
        metavar="TIME|markets",
        help="Run periods, such as 1d, or markets as separate accounts, at once; repeatable.",
    ),
]
WarmUp = Annotated[
    float | None,
    typer.Option(
        "--warm-up",
        parser=options.parse_duration,
        metavar="TIME",
        help="Each period of --split first learns from this much of its past.",
    ),
]


def command(
    config: options.OptionalConfig = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    dex: options.DexFiles = None,
    cex: options.CexFiles = None,
    data: options.VenueFiles = None,
    since: options.Since = None,
    until: options.Until = None,
    split: SplitBy = None,
    warm_up: WarmUp = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Run the daemon's engine on a virtual clock, against a paper venue.

    The market is simulated, for an hour unless --duration says otherwise, or read from the files
    after --dex, --cex and --data. --out gets summary.json, fills.csv, fair.csv and report.html.
    One account runs on one core. --split makes parts that each start flat, and runs them on all
    cores or on --scheduler.
    """
    files = options.data_files(dex, cex, data)
    default = FOR_FILES if files else None
    plan = load_plan(config, overrides, default=default, data=files, offline=True, seed=seed)
    backtest = Backtest(plan, duration, files, *parse_period(since, until))
    if split:
        asked, spread = parse_split(split, warm_up), Spread(jobs, scheduler)
        _run_in_parts(backtest, asked, spread, out, as_json=as_json)
        return
    for flag, value in (("--warm-up", warm_up), ("--jobs", jobs), ("--scheduler", scheduler)):
        if value is not None:
            raise BadInputError(
                f"{flag} needs --split, since one account's backtest runs from start to end on one "
                "core. Add --split 1d or --split markets, whose parts are separate accounts."
            )
    try:
        with output.progress("Backtest") as show:
            if out:
                result = _run_into(output.output_folder(out), backtest, show)
            else:
                result = run_backtest(backtest, on_progress=show)
    except KeyboardInterrupt:
        output.note("Stopped, and nothing was written. --duration makes a shorter run.")
        raise typer.Exit from None
    for warning in result.warnings:
        output.warn(warning)
    if as_json:
        output.print_json(result.as_json())
        return
    print(f"Backtest on {describe_market(backtest)}, in {result.wall_seconds:.1f} s")
    print_summary(result.summary)
    if out:
        print(f"\nReport: {out / FILE_NAME}")


def _run_in_parts(
    backtest: Backtest, split: Split, spread: Spread, out: Path | None, *, as_json: bool
) -> None:
    run = SplitRun(backtest, split, out)
    with output.offering_to_resume(out):
        try:
            with output.counting("Backtest", "parts") as show:
                whole = run.finish(spread, show, output.warn)
        except (KeyboardInterrupt, PerpmakerError):
            if run.finished() and not as_json:
                output.print_table(*part_table(run.finished()), title="The parts that finished")
            raise
    output.warn_of_the_first(whole.warnings, "--json and summary.json")
    if as_json:
        output.print_json(whole.as_json())
        return
    parts = f"{len(whole.parts):,} part{'s' * (len(whole.parts) > 1)}"
    print(f"Backtest on {whole.market}, as {parts}, in {whole.wall_seconds:.1f} s")
    print_summary(whole.summary)
    print()
    output.print_table(*part_table(whole.parts))
    print("", *caveats(whole), sep="\n")
    if out:
        print(f"\nReport: {out / FILE_NAME}")


def _run_into(folder: Path, backtest: Backtest, show: Callable[[float], None]) -> BacktestResult:
    history = History({pair.name: pair.quote_venue for pair in backtest.plan.engine.pairs})
    with (
        csv_file(folder / "fills.csv", FILL_COLUMNS) as write_fill,
        csv_file(folder / "fair.csv", ("time", "pair", "fair_price", "mid")) as write_fair,
    ):

        def keep(records: Sequence[Record]) -> None:
            history.add(records)
            for record in records:
                if isinstance(record, FillBooked):
                    write_fill(fill_row(record.fill))
                elif isinstance(record, FairPriced):
                    write_fair((iso_time(record.time), record.pair, record.fair_price, record.mid))

        result = run_backtest(backtest, keep, show)
        write_report(folder / FILE_NAME, backtest_run(backtest, result), history)
    write_text(folder / "summary.json", output.to_json(result.as_json()) + "\n")
    return result

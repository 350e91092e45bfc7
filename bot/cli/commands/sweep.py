"""`perpmaker sweep`."""

from typing import Annotated

import typer

from bot.cli import options, output
from bot.cli.sweeping import DEFAULT_HOLDOUT, DEFAULT_SEEDS, SweepRequest, run_sweep
from bot.research.period import parse_period
from bot.research.sweep.tables import fold_table, score_table, verdict
from bot.research.workers import Spread

Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="KEY=A,B,C", help="The values to try for a key; repeatable."),
]
Seeds = Annotated[
    int | None,
    typer.Option(
        "--seeds", min=1, metavar="N", help=f"Simulated markets for each setting: {DEFAULT_SEEDS}."
    ),
]
HoldoutShare = Annotated[
    float | None,
    typer.Option(
        "--holdout",
        metavar="SHARE",
        help=f"The later share of data files that is kept for the test: {DEFAULT_HOLDOUT}.",
    ),
]
Folds = Annotated[
    int | None,
    typer.Option(
        "--walk-forward", metavar="N", help="N times, choose on the past and test on what follows."
    ),
]


def command(
    config: options.Config,
    vary: Vary = None,
    seeds: Seeds = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    dex: options.DexFiles = None,
    cex: options.CexFiles = None,
    data: options.VenueFiles = None,
    since: options.Since = None,
    until: options.Until = None,
    holdout: HoldoutShare = None,
    folds: Folds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Backtest every combination of the values after --vary, and rank them by PnL.

    On data files the best is chosen on an earlier part and tested on a later one. --out gets
    sweep.csv, sweep.json and each run as it ends, so that the same command resumes.
    """
    asked = SweepRequest(
        config=config,
        overrides=overrides or (),
        vary=vary or (),
        files=options.data_files(dex, cex, data),
        period=parse_period(since, until),
        duration_s=duration,
        seed=seed,
        seeds=seeds,
        holdout=holdout,
        folds=folds,
        spread=Spread(jobs, scheduler),
        out=out,
    )
    with output.offering_to_resume(out), output.counting("Sweep", "backtests") as show:
        result, whole = run_sweep(asked, show, output.warn, output.note)
    output.warn_of_the_first(result.warnings, "--json and sweep.json")
    if as_json:
        output.print_json(whole)
        return
    varied = len(result.scores[0].setting)
    output.print_table(*score_table(result), left=varied)
    if result.walk_forward:
        print()
        output.print_table(*fold_table(result.walk_forward), left=varied + 1)
    print("", *verdict(result), sep="\n")

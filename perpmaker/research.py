"""The research commands as functions. Each runs the very code that its command does."""

import json
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from bot.cli import calibrating, output
from bot.cli.commands.backtest import FOR_FILES
from bot.cli.settings.load import load_plan
from bot.cli.splitting import SplitRun, parse_split
from bot.cli.state_folder import find_run
from bot.cli.sweeping import SweepRequest, run_sweep
from bot.domain.sides import VenueId
from bot.engine.records import Record
from bot.research.backtest import Backtest, run_backtest
from bot.research.report.history import History
from bot.research.report.journal import read_journal
from bot.research.report.overview import report_page
from bot.research.report.run import Run, backtest_run
from bot.research.split.tables import PART_COLUMNS, part_row, split_page
from bot.research.sweep.tables import score_rows, sweep_page
from bot.research.workers import Spread
from bot.runtime.plan import Plan
from perpmaker.arguments import (
    Config,
    Duration,
    Overrides,
    PathLike,
    Time,
    assignments_of,
    axes_of,
    config_of,
    count_of,
    path_of,
    period_of,
    seconds_of,
)
from perpmaker.progress import Progress, showing
from perpmaker.results import CalibrationResult, RunResult, SplitResult, SweepResult
from perpmaker.tables import RunTables
from perpmaker.tapes import Data, files_of


def backtest(
    config: Config | None = None,
    data: Data | None = None,
    duration: Duration | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    progress: Progress = True,
) -> RunResult:
    """Run the daemon's engine on a virtual clock, over `data` or else a simulated market.

    With no `config` it runs the demo's pairs, or with `data` one pair that learns its market.
    """
    warnings: list[str] = []
    with files_of(data) as files, showing("Backtest", progress) as show:
        plan = _plan(config, files, seed, overrides, warnings)
        asked = Backtest(plan, seconds_of(duration), files, *period_of(start, end))
        history = History({pair.name: pair.quote_venue for pair in plan.engine.pairs})
        tables = RunTables()

        def keep(records: Sequence[Record]) -> None:
            history.add(records)
            tables.add(records)

        result = run_backtest(asked, keep, show)
    return _run_result(result.as_json(), backtest_run(asked, result), history, tables, warnings)


def split_backtest(
    config: Config | None = None,
    data: Data | None = None,
    duration: Duration | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    *,
    split: Duration | Sequence[Duration],
    warm_up: Duration | None = None,
    start: Time | None = None,
    end: Time | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = True,
) -> SplitResult:
    """Backtest in parts that are separate accounts, on all cores or on a Dask cluster.

    `split` is a period such as `"1d"`, or `"markets"`, or a list of both. With `out` it can resume.
    """
    warnings: list[str] = []
    by = split if isinstance(split, Sequence) and not isinstance(split, str) else [split]
    words = [each if isinstance(each, str) else f"{seconds_of(each):f}s" for each in by]
    how, spread = parse_split(words, seconds_of(warm_up)), Spread(count_of("jobs", jobs), scheduler)
    with files_of(data) as files, showing("Backtest", progress) as show:
        plan = _plan(config, files, seed, overrides, warnings)
        asked = Backtest(plan, seconds_of(duration), files, *period_of(start, end))
        run = SplitRun(asked, how, None if out is None else path_of(out))
        whole = run.finish(spread, lambda done, parts: show(done / parts), warnings.append)
    tables, fills = RunTables(), whole.fills()
    tables.add(booked for _, booked in fills)
    names = pa.array([name for name, _ in fills], pa.string())
    return SplitResult(
        _as_json(whole.as_json()),
        warnings + whole.warnings,
        partial(split_page, whole),
        _table(PART_COLUMNS, map(part_row, whole.parts)),
        tables.fills.table().append_column("part", names),
    )


def _plan(
    config: Config | None,
    files: Mapping[VenueId, Sequence[Path]],
    seed: int | None,
    overrides: Overrides | None,
    warnings: list[str],
) -> Plan:
    return load_plan(
        None if config is None else config_of(config),
        assignments_of(overrides),
        default=FOR_FILES if files else None,
        warn=warnings.append,
        data=files,
        offline=True,
        seed=count_of("seed", seed, least=0),
    )


def open_state(
    state_dir: PathLike = "state", *, start: Time | None = None, end: Time | None = None
) -> RunResult:
    """Read a live or paper run as it stands. It changes nothing, and the daemon may be running."""
    tables = RunTables()
    run, history = read_journal(find_run(path_of(state_dir)), period_of(start, end), tables.add)
    return _run_result(run.summary, run, history, tables, [])


def calibrate(
    config: Config | None = None,
    data: Data | None = None,
    overrides: Overrides | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = True,
) -> CalibrationResult:
    """Run the daemon's estimators over `data`, and say whether each market is worth quoting.

    Fees, latency and lot sizes come from `config`, if it is given. The markets are shared out among
    `jobs` processes or the workers of `scheduler`, which changes no figure.
    """
    warnings: list[str] = []
    given, period = None if config is None else config_of(config), period_of(start, end)
    spread, folder = (
        Spread(count_of("jobs", jobs), scheduler),
        None if out is None else path_of(out),
    )
    with files_of(data) as files, showing("Calibrating", progress) as show:
        found = calibrating.calibrate(
            given, assignments_of(overrides), files, period, spread, folder, show, warnings.append
        )
    ready = tomllib.loads(found.ready_configuration())
    return CalibrationResult(
        _as_json(found.as_json()), warnings + found.warnings, found.page, ready
    )


def sweep(
    config: Config,
    vary: Mapping[str, Iterable[Any]],
    data: Data | None = None,
    duration: Duration | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    *,
    seeds: int | None = None,
    start: Time | None = None,
    end: Time | None = None,
    holdout: float | None = None,
    walk_forward: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = True,
) -> SweepResult:
    """Backtest every combination of the values in `vary`, which maps dotted keys to lists.

    The other arguments are the command's flags. With `out`, an interrupted sweep can resume.
    """
    warnings: list[str] = []
    with files_of(data) as files, showing("Sweep", progress) as show:
        asked = SweepRequest(
            config=config_of(config),
            overrides=assignments_of(overrides),
            vary=axes_of(vary),
            files=files,
            period=period_of(start, end),
            duration_s=seconds_of(duration),
            seed=count_of("seed", seed, least=0),
            seeds=count_of("seeds", seeds),
            holdout=holdout,
            folds=count_of("walk_forward", walk_forward),
            spread=Spread(count_of("jobs", jobs), scheduler),
            out=None if out is None else path_of(out),
        )
        result, whole = run_sweep(
            asked, lambda done, runs: show(done / runs), warnings.append, output.note
        )
    scores = _table(*score_rows(result))
    summary, page = _as_json(whole), partial(sweep_page, result)
    return SweepResult(summary, warnings + result.warnings, page, scores, summary["best"])


def _table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> pa.Table:
    return pa.table([*map(_column, zip(*rows, strict=True))], names=list(columns))


def _column(cells: Sequence[object]) -> pa.Array:
    """A key may be varied over both words and numbers."""
    return pa.array(list(map(str, cells)) if str in map(type, cells) else cells)


def _run_result(
    summary: object, run: Run, history: History, tables: RunTables, warnings: list[str]
) -> RunResult:
    page = partial(report_page, run, history)
    kept = (tables.fills.table(), tables.samples.table(), tables.notices.table())
    return RunResult(
        _as_json(summary), [*warnings, *run.warnings], page, *kept, _as_json(run.status)
    )


def _as_json(value: object) -> dict[str, Any]:
    return dict(json.loads(output.to_json(value)))

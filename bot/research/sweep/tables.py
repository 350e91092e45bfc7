"""A sweep's result for a person, and for a spreadsheet."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from msgspec.structs import astuple

from bot.research.figures import SIMULATED, Table, moment, usd
from bot.research.files import Cell, csv_file
from bot.research.sweep.scores import CONFIDENCE, Interval, Score
from bot.research.sweep.search import SweepResult
from bot.research.sweep.trial import STRETCHES

_INTERVALS: Final = ("pnl_usd_per_day", "against_best_usd_per_day")
_FIGURES: Final = ("drawdown_usd", "fills_per_hour", "quoting_fraction", "halted_runs")


def score_table(result: SweepResult) -> Table:
    figures = ["PnL a day", "Against the best", "Drawdown", "Fills an hour", "Quoting", "Halts"]
    rows = [
        [
            *(str(_cell(value)) for value in score.setting.values()),
            _with_margin(score.pnl_usd_per_day),
            _with_margin(score.against_best_usd_per_day) if rank else "-",
            usd(score.drawdown_usd),
            f"{score.fills_per_hour:,.1f}",
            f"{score.quoting_fraction:.1%}",
            str(score.halted_runs),
        ]
        for rank, score in enumerate(result.scores)
    ]
    return [*result.scores[0].setting, *figures], rows


def verdict(result: SweepResult) -> Iterator[str]:
    best, *others = result.scores
    seeds = len(result.seeds)
    basis = f"{seeds} seeds" if seeds > 1 else f"{STRETCHES} stretches of the run"
    yield f"± is a {CONFIDENCE:.0%} confidence interval, from {basis}."
    if others:
        yield f"Best: {', '.join(f'{key}={_cell(value)}' for key, value in best.setting.items())}"
        if close := sum(score.against_best_usd_per_day.high >= 0 for score in others):
            yield f"{close} of the other {len(others)} cannot be told apart from it."
    if later := result.holdout:
        start, split, end = map(moment, (later.start_time, later.split_time, later.end_time))
        yield f"The table is of {start} to {split} UTC, and flatters the best."
        yield (
            f"From then to {end}, which had no say in the choice, it made "
            f"{_with_margin(later.score.pnl_usd_per_day)} a day, with "
            f"{later.score.fills_per_hour:,.1f} fills an hour."
        )
    else:
        yield SIMULATED


def write_scores(path: Path, result: SweepResult) -> None:
    intervals = (f"{name}{end}" for name in _INTERVALS for end in ("", "_low", "_high"))
    columns = ["part", *result.scores[0].setting, *intervals, *_FIGURES]
    with csv_file(path, columns) as write_row:
        for score in result.scores:
            write_row(_row("earlier" if result.holdout else "all", score))
        if result.holdout:
            write_row(_row("later", result.holdout.score))


def _row(part: str, score: Score) -> list[Cell]:
    intervals = (end for name in _INTERVALS for end in astuple(getattr(score, name)))
    figures = (getattr(score, name) for name in _FIGURES)
    return [part, *map(_cell, score.setting.values()), *intervals, *figures]


def _cell(value: object) -> Cell:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return json.dumps(value)


def _with_margin(interval: Interval) -> str:
    return f"{usd(interval.mean)} ± {interval.high - interval.mean:,.2f}"

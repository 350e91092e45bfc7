"""From a configuration and a grid to a finished sweep, for the command and the Python API."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Final

import msgspec

from bot.cli import grid, output
from bot.cli.settings.load import Config, load_plan
from bot.cli.settings.overrides import parse_value
from bot.domain.errors import BadInputError
from bot.domain.sides import VenueId
from bot.research.backtest import Backtest
from bot.research.files import write_text
from bot.research.logbook import Logbook
from bot.research.period import Period
from bot.research.sweep.search import Candidate, Sweep, SweepResult
from bot.research.sweep.tables import write_scores
from bot.research.sweep.trial import TrialResult
from bot.research.workers import Spread

DEFAULT_SEEDS: Final = 5
DEFAULT_HOLDOUT: Final = 0.3
MOST_FOLDS: Final = 100

Say = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class SweepRequest:
    """The command's flags. None is one that was left out."""

    config: Config
    overrides: Sequence[str]
    vary: Sequence[str]
    files: Mapping[VenueId, tuple[Path, ...]]
    period: Period
    duration_s: float | None
    seed: int | None
    seeds: int | None
    holdout: float | None
    folds: int | None
    spread: Spread
    out: Path | None


def run_sweep(
    asked: SweepRequest, on_progress: Callable[[int, int], None], warn: Say, note: Say
) -> tuple[SweepResult, dict[str, Any]]:
    """The result, and the same as the object that `--json` prints."""
    began, out = time.perf_counter(), asked.out
    _check(asked, warn)
    seeds = 1 if asked.files else asked.seeds or DEFAULT_SEEDS
    candidates = _candidates(asked, seeds * ((asked.folds or 0) + 1), cache(warn))
    logbook = Logbook(output.output_folder(out) / "runs.jsonl" if out else None, TrialResult)
    with asked.spread.workers(warn, note) as workers:
        sweep, first = Sweep(candidates, workers, logbook, on_progress), candidates[0].backtest.seed
        if asked.folds:
            result = sweep.walking_forward(asked.folds, asked.duration_s)
        elif asked.files:
            result = sweep.on_files(asked.holdout or DEFAULT_HOLDOUT, asked.duration_s)
        else:
            result = sweep.on_simulator(range(first, first + seeds))
    if sweep.reused:
        note(f"{sweep.reused:,} finished runs were taken from {out}.")
    whole = {**msgspec.to_builtins(result), "wall_seconds": round(time.perf_counter() - began, 3)}
    if out:
        write_scores(out / "sweep.csv", result)
        write_text(out / "sweep.json", output.to_json(whole) + "\n")
    return result, whole


def _candidates(asked: SweepRequest, runs_of_each: int, warn: Say) -> list[Candidate]:
    files = asked.files
    duration_s = None if files else asked.duration_s
    candidates = []
    for written in grid.combinations(asked.vary, runs_of_each):
        varied = {"--vary": [f"{key}={value}" for key, value in written.items()]}
        plan = load_plan(
            asked.config,
            asked.overrides,
            by_flag=varied,
            warn=warn,
            data=files,
            offline=True,
            seed=asked.seed,
        )
        setting = {key: parse_value(value) for key, value in written.items()}
        backtest = Backtest(plan, duration_s, files, *asked.period).portable()
        candidates.append(Candidate(setting, backtest))
    return candidates


def _check(asked: SweepRequest, warn: Say) -> None:
    for flag, value in (("--holdout", asked.holdout), ("--walk-forward", asked.folds)):
        if value is not None and not asked.files:
            raise BadInputError(
                f"{flag} splits data files. Add --dex PATH or --data, or leave it out."
            )
    if asked.holdout is not None and asked.folds is not None:
        raise BadInputError("--holdout and --walk-forward both split the files. Give one of them.")
    if asked.holdout is not None and not 0.05 <= asked.holdout <= 0.95:
        raise BadInputError("--holdout is a share of the time. Give one from 0.05 to 0.95.")
    if asked.folds is not None and not 1 <= asked.folds <= MOST_FOLDS:
        raise BadInputError(f"--walk-forward counts the tests. Give from 1 to {MOST_FOLDS}.")
    if asked.files and (asked.seeds or 1) > 1:
        warn("--seeds is ignored: data files give the same result with every seed.")

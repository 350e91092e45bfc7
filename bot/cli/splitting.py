"""From `--split` to a finished backtest in parts, for the command and the Python API."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final

import typer

from bot.cli import output
from bot.cli.options import parse_duration
from bot.domain.errors import BadInputError, PerpmakerError
from bot.research.backtest import Backtest, describe_market
from bot.research.files import FILL_COLUMNS, csv_file, fill_row, write_text
from bot.research.logbook import Logbook, fingerprint
from bot.research.report.overview import FILE_NAME
from bot.research.split.parts import PartResult, Split, cut, run_part
from bot.research.split.tables import PART_COLUMNS, part_row, split_page
from bot.research.split.totals import Whole, combine, joined_curve
from bot.research.workers import Spread

_HOW: Final = "Give --split a period of whole seconds, such as 1d or 6h, or the word markets."


def parse_split(texts: Sequence[str], warm_up_s: float | None) -> Split:
    words = {word.strip().lower() for text in texts for word in text.split(",")}
    periods = {_period_s(word) for word in words - {"markets"}}
    if len(periods) > 1 or not words:
        raise BadInputError(f"--split has {len(periods)} periods. {_HOW}")
    return Split(next(iter(periods), None), "markets" in words, warm_up_s)


def _period_s(word: str) -> float:
    with suppress(typer.BadParameter):
        if (seconds := parse_duration(word)) % 1 == 0:
            return seconds
    raise BadInputError(f"--split {word} is neither a period nor `markets`. {_HOW}")


class SplitRun:
    """With `out`, each part is kept as it ends, and one that is there already is not run again."""

    def __init__(self, backtest: Backtest, split: Split, out: Path | None) -> None:
        self._began = time.perf_counter()
        self._backtest = backtest
        self._split = split
        self._out = out
        self._parts = {
            f"{fingerprint(part.backtest)} {part.name}": part
            for part in cut(backtest.portable(), split)
        }
        path = output.output_folder(out) / "parts.jsonl" if out else None
        self._logbook = Logbook(path, PartResult)

    def finished(self) -> list[PartResult]:
        return [self._logbook.results[key] for key in self._parts if key in self._logbook.results]

    def finish(
        self, spread: Spread, on_progress: Callable[[int, int], None], warn: Callable[[str], None]
    ) -> Whole:
        self._run_the_rest(spread, on_progress, warn)
        backtest, parts = self._backtest, self.finished()
        curve, seconds = joined_curve(parts), time.perf_counter() - self._began
        source = (describe_market(backtest), not backtest.data)
        whole = Whole(*source, self._split, parts, combine(parts, curve), curve, seconds)
        if self._out:
            _write(self._out, whole)
        return whole

    def _run_the_rest(
        self, spread: Spread, on_progress: Callable[[int, int], None], warn: Callable[[str], None]
    ) -> None:
        parts, failures = self._parts, {}
        left = {key: part for key, part in parts.items() if key not in self._logbook.results}
        if reused := len(parts) - len(left):
            output.note(f"{reused:,} finished parts were taken from {self._out}.")
        with spread.workers(warn, output.note) as workers:
            for done, (key, result) in enumerate(workers.start(run_part, left), reused + 1):
                if isinstance(result, PerpmakerError):
                    failures[key] = result
                else:
                    self._logbook.add(key, result)
                on_progress(done, len(parts))
        if first := next((key for key in parts if key in failures), None):
            kept = f" The rest are kept in {self._out}." if self._out and self.finished() else ""
            raise type(failures[first])(
                f"{len(failures):,} of {len(parts):,} parts failed, so there is no total.{kept}\n"
                f"In part {parts[first].name}: {failures[first]}"
            )


def _write(folder: Path, whole: Whole) -> None:
    with csv_file(folder / "parts.csv", PART_COLUMNS) as write_row:
        for part in whole.parts:
            write_row(part_row(part))
    with csv_file(folder / "fills.csv", (*FILL_COLUMNS, "part")) as write_row:
        for name, booked in whole.fills():
            write_row((*fill_row(booked.fill), name))
    split_page(whole).write(folder / FILE_NAME)
    write_text(folder / "summary.json", output.to_json(whole.as_json()) + "\n")

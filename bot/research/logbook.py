"""Finished runs, one JSON line each, so that long work can resume."""

import json
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Final, Generic, TypeVar

import msgspec

from bot.domain.errors import BadInputError
from bot.research.backtest import Backtest
from bot.research.files import files_in
from bot.research.workers import RELEASE

Result = TypeVar("Result")

VERSION: Final = 1


def fingerprint(backtest: Backtest) -> str:
    """Equal for two backtests only if they must give the same result."""
    plan = replace(backtest.plan, source=None, state_dir=Path())
    files = [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files_in(backtest.paths)]
    return sha256(repr((RELEASE, replace(backtest, plan=plan), files)).encode()).hexdigest()[:32]


class Logbook(Generic[Result]):
    """With no path it only remembers. A line that was cut off is passed over, and run again.

    Its JSON is the standard library's, in which an infinite error stays infinite.
    """

    def __init__(self, path: Path | None, kind: type[Result]) -> None:
        self.results: dict[str, Result] = {}
        self._path = path
        self._ends_mid_line = False
        if path and path.exists():
            with path.open("rb") as file:
                for line in file:
                    self._ends_mid_line = not line.endswith(b"\n")
                    with suppress(ValueError, LookupError, TypeError, msgspec.ValidationError):
                        self._load(line, kind)

    def add(self, key: str, result: Result) -> None:
        self.results[key] = result
        if self._path:
            plain = msgspec.to_builtins(result, enc_hook=lambda number: number.item())
            line = json.dumps({"version": VERSION, "fingerprint": key, "result": plain}) + "\n"
            with self._path.open("a", encoding="ascii") as file:
                file.write("\n" + line if self._ends_mid_line else line)
            self._ends_mid_line = False

    def _load(self, text: bytes, kind: type[Result]) -> None:
        line = json.loads(text)
        if line["version"] > VERSION:
            raise BadInputError(
                f"{self._path} was written by a newer perpmaker, and was left as it is. "
                "Upgrade perpmaker, or give --out another folder."
            )
        self.results[line["fingerprint"]] = msgspec.convert(line["result"], kind)

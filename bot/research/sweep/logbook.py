"""The finished runs of a sweep, one JSON line each, so that it can resume."""

from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec

from bot.domain.errors import BadInputError
from bot.research.sweep.trial import TrialResult

FILE_NAME: Final = "runs.jsonl"
VERSION: Final = 1


class _Stamp(msgspec.Struct):
    version: int


class _Line(_Stamp):
    fingerprint: str
    result: TrialResult


class Logbook:
    """With no folder it only remembers. A line that was cut off is passed over, and run again."""

    def __init__(self, folder: Path | None) -> None:
        self.results: dict[str, TrialResult] = {}
        self._path = folder / FILE_NAME if folder else None
        self._ends_mid_line = False
        if self._path and self._path.exists():
            with self._path.open("rb") as file:
                for line in file:
                    self._ends_mid_line = not line.endswith(b"\n")
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):
                        self._load(line)

    def add(self, fingerprint: str, result: TrialResult) -> None:
        self.results[fingerprint] = result
        if self._path:
            line = msgspec.json.encode(_Line(VERSION, fingerprint, result)) + b"\n"
            with self._path.open("ab") as file:
                file.write(b"\n" + line if self._ends_mid_line else line)
            self._ends_mid_line = False

    def _load(self, text: bytes) -> None:
        if msgspec.json.decode(text, type=_Stamp).version > VERSION:
            raise BadInputError(
                f"{self._path} was written by a newer perpmaker, and was left as it is. "
                "Upgrade perpmaker, or give --out another folder."
            )
        line = msgspec.json.decode(text, type=_Line)
        self.results[line.fingerprint] = line.result

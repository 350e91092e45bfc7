"""A configuration's raw values, and where each one came from."""

import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from bot.domain.errors import BadInputError
from bot.runtime.secrets import MASK
from bot.runtime.text import decode

Key = tuple[str | int, ...]

_LARGEST_FILE: Final = 1_000_000
# The parser's time and memory grow with the square of a key's parts.
_MOST_PARTS: Final = 16
_TOO_DEEP: Final = f"a key has {_MOST_PARTS} parts at most, as pairs.ETH.max_lots has three."
_DEEP_KEY: Final = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_PARTS}}}"""
)
_BARE_KEY: Final = re.compile(r"[\w-]+", re.ASCII)
_KEY_PART: Final = re.compile(r""""([^"]*)"|'([^']*)'|([^.\s"']+)""")
_KEY_TEXT: Final = r"""((?:"[^"]*"|'[^']*'|[^\]="'#])+)"""
_HEADER: Final = re.compile(rf"\s*(\[\[?){_KEY_TEXT}\]")
_ASSIGNMENT: Final = re.compile(rf"{_KEY_TEXT}=")
_LIKE_A_SECRET: Final = re.compile(r"[A-Za-z0-9+/]{24,}")
# Each is tried on the line that TOML refused.
_SYNTAX_CURES: Final = (
    (r"^\s*```", "Remove the ``` lines around the text."),
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*(#|$)", "Give the key a value, or remove the line."),
    (r"=\s*-?\d+,\d", "Write a number with a decimal point and no commas: 1500.5."),
    (r"=\s*(\$|[-\d._]+\s*[%a-zA-Z$])", "Write the number alone: the unit is in the key's name."),
    (r"=\s*-?\.\d", "Write a zero before the point: 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true or false in lower case."),
    (r'=\s*"[^"]*\\', "Put a Windows path in single quotes, or use forward slashes."),
    (r"=\s*[A-Za-z]", 'Put text in quotes: key = "text".'),
)


def without_secrets(text: str) -> str:
    return _LIKE_A_SECRET.sub(MASK, text)


def has_deep_key(text: str) -> bool:
    return _DEEP_KEY.search(text) is not None


def refuse_deep_key(parts: Sequence[str], origin: str) -> None:
    if len(parts) > _MOST_PARTS:
        raise BadInputError(f"{origin}: {_TOO_DEEP}")


def split_key(text: str) -> tuple[str, ...]:
    return tuple("".join(groups) for groups in _KEY_PART.findall(text))


def dotted(key: Key) -> str:
    parts = (str(part) for part in key)
    return without_secrets(".".join(p if _BARE_KEY.fullmatch(p) else f'"{p}"' for p in parts))


class Document:
    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self._lines = re.split(r"\r\n|\r|\n", text.replace("\N{NO-BREAK SPACE}", " "))
        self._origins: dict[Key, str] = {}
        self._sources: dict[Key, Key] = {}
        for number, line in enumerate(self._lines, start=1):
            if not line.lstrip().startswith("#") and has_deep_key(line):
                raise BadInputError(f"{name}, line {number}: {_TOO_DEEP}")
        try:
            self.values: dict[str, Any] = tomllib.loads("\n".join(self._lines) + "\n")
        except (ValueError, RecursionError) as error:
            raise BadInputError(self._syntax_problem(str(error))) from None

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                data = file.read(_LARGEST_FILE + 1)
        except IsADirectoryError:
            raise BadInputError(
                f"{path} is a folder. Name a TOML file. Data goes after --dex or --cex."
            ) from None
        except OSError as error:
            raise BadInputError(
                f"{path}: {error.strerror}. Name a TOML file; `perpmaker init` writes one."
            ) from None
        text = decode(data)
        if len(data) > _LARGEST_FILE or text is None or "\0" in text:
            raise BadInputError(
                f"{path} is not a configuration, which is TOML text of 1 MB at most. "
                "Data files go after --dex or --cex."
            )
        return cls(str(path), text)

    @classmethod
    def of(cls, config: Path | Mapping[str, Any]) -> "Document":
        if isinstance(config, Path):
            return cls.read(config)
        document = cls("the configuration", "")
        document.values = deepcopy(dict(config))
        return document

    def override(self, key: tuple[str, ...], value: object, origin: str) -> None:
        """In the place of a pair or a venue, `*` means all, and a name matches in either case."""
        refuse_deep_key(key, origin)
        if key[:2] == ("pairs", "*") and isinstance(self.values.get("universe"), dict):
            self._put(("universe", "defaults", *key[2:]), value, origin)
            if not self.values.get("pairs"):
                return
        tables = self.values.get(key[0]) if key[0] in ("pairs", "venues") else None
        if len(key) < 2 or not isinstance(tables, dict) or key[1] in tables:
            self._put(key, value, origin)
            return
        names = [name for name in tables if key[1].lower() in ("*", name.lower())]
        for name in names or [key[1]]:
            self._put((key[0], name, *key[2:]), value, origin)

    def _put(self, key: tuple[str, ...], value: object, origin: str) -> None:
        table = self.values
        for depth, part in enumerate(key[:-1], start=1):
            if part not in table:
                self._origins[key[:depth]] = origin
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise BadInputError(
                    f"{origin}: {dotted(key[:depth])} is not a table, so it has no keys. "
                    "Set it as a whole."
                )
        table[key[-1]] = value
        self._origins[key] = origin

    def in_file(self, key: Key) -> bool:
        """Whether the file gave this key, and not a variable or a flag."""
        return key not in self._origins

    def inherit(self, key: Key, source: Key) -> None:
        """What is wrong under `key` is from now on reported under `source`, where it was typed."""
        self._sources[key] = source

    def describe(self, key: Key, problem: str) -> str:
        for depth in range(len(key), 0, -1):
            if source := self._sources.get(key[:depth]):
                key = source + key[depth:]
                break
        return f"{self._origin(key)}: {dotted(key)}: {problem}"

    def error(self, key: Key, problem: str) -> BadInputError:
        return BadInputError(self.describe(key, problem))

    def _origin(self, key: Key) -> str:
        lines = self._line_numbers
        while key:
            if key in self._origins:
                return self._origins[key]
            if key in lines:
                return f"{self.name}, line {lines[key]}"
            key = key[:-1]
        return self.name

    @cached_property
    def _line_numbers(self) -> dict[Key, int]:
        """Where each table and key starts, which tomllib does not tell."""
        found: dict[Key, int] = {}
        table: Key = ()
        arrays: Counter[Key] = Counter()
        for number, line in enumerate(self._lines, start=1):
            if header := _HEADER.match(line):
                table = split_key(header[2])
                found.setdefault(table, number)
                if header[1] == "[[":
                    arrays[table] += 1
                    table = (*table, arrays[table] - 1)
                    found[table] = number
            elif assignment := _ASSIGNMENT.match(line):
                found.setdefault(table + split_key(assignment[1]), number)
        return found

    def _syntax_problem(self, message: str) -> str:
        """The line itself is never shown: it may hold a key."""
        cause = without_secrets(message.rpartition(" (at ")[0] or message)
        position = re.search(r"\(at line (\d+)", message)
        if not position:
            return f"{self.name}: not valid TOML ({cause}). Close any open quote or bracket."
        line = self._lines[int(position[1]) - 1]
        cures = (cure for pattern, cure in _SYNTAX_CURES if re.search(pattern, line))
        cure = next(cures, "A line is `key = value`, a [table], or a # comment.")
        if "overwrite" in cause or "twice" in cause:
            cure = "It is given twice: keep one."
        assignment = _ASSIGNMENT.match(line)
        if position[1] == "1" and not assignment and not self.name.lower().endswith(".toml"):
            cure = "A configuration goes here; market data goes after --dex or --cex."
        named = f" {dotted(split_key(assignment[1]))}:" if assignment else ""
        return f"{self.name}, line {position[1]}:{named} not valid TOML ({cause}). {cure}"

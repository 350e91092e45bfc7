"""The arguments and flags that commands share, so that each reads the same everywhere."""

import os
import re
from pathlib import Path
from typing import Annotated, Final

import typer

from bot.domain.errors import BadInputError
from bot.domain.sides import CEX, DEX, VenueId

DEFAULT_STATE_DIR: Final = Path("state")
DEFAULT_METRICS_PORT: Final = 9464

_UNIT_SECONDS: Final = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_DURATION_PART: Final = r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)\s*"
_LONGEST_S: Final = 3650 * 86_400


def parse_duration(text: str | float) -> float:
    """Seconds, from `90s`, `10m`, `12h`, `3d` or `1h30m`."""
    if not isinstance(text, str):
        return text
    text = text.strip().lower()
    if not re.fullmatch(f"(?:{_DURATION_PART})+", text):
        raise typer.BadParameter("write a number and a unit, such as 90s, 10m, 12h or 3d")
    parts = re.findall(_DURATION_PART, text)
    seconds = sum(float(number) * _UNIT_SECONDS[unit] for number, unit in parts)
    if not 0 < seconds <= _LONGEST_S:
        raise typer.BadParameter("it must be longer than zero, and at most 3650d")
    return seconds


def parse_venues(text: str) -> tuple[str, str]:
    names = [name.strip().lower() for name in text.split(",")]
    if len(names) != 2 or not all(names):
        raise BadInputError("--venues takes a DEX and a CEX, such as --venues aster,binanceusdm.")
    return names[0], names[1]


def data_files(
    dex: list[Path] | None, cex: list[Path] | None, data: list[str] | None
) -> dict[VenueId, tuple[Path, ...]]:
    """The paths after --dex, --cex and --data, by the name of each venue that has any."""
    files = {DEX: tuple(dex or ()), CEX: tuple(cex or ())}
    for text in data or ():
        name, _, path = text.partition("=")
        if not (name and path):
            raise BadInputError(f"--data {text} must be NAME=PATH, such as --data bybit=recording.")
        # A shell does not expand a tilde that follows an equals sign.
        files[VenueId(name)] = (*files.get(VenueId(name), ()), Path(os.path.expanduser(path)))  # noqa: PTH111
    return {venue: paths for venue, paths in files.items() if paths}


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML configuration file.")]
OptionalConfig = Annotated[
    Path | None, typer.Argument(metavar="CONFIG", help="A TOML configuration file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key; repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Duration = Annotated[
    float | None,
    typer.Option(
        "--duration",
        parser=parse_duration,
        metavar="TIME",
        help="Stop after this long: 90s, 10m, 12h, 3d.",
    ),
]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="The first day, such as 2026-01-01, or a time."),
]
Until = Annotated[
    str | None,
    typer.Option("--to", metavar="DATE", help="The last day, or the time to stop just before."),
]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="N", min=0, help="The seed of all randomness.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write files here.")]
RequiredOut = Annotated[Path, typer.Option("--out", metavar="DIR", help="Write files here.")]
DexFiles = Annotated[
    list[Path] | None,
    typer.Option("--dex", metavar="PATH", help="The DEX's data: a file or folder; repeatable."),
]
CexFiles = Annotated[
    list[Path] | None,
    typer.Option("--cex", metavar="PATH", help="The CEX's data: a file or folder; repeatable."),
]
VenueFiles = Annotated[
    list[str] | None,
    typer.Option("--data", metavar="NAME=PATH", help="A venue's data, by its name; repeatable."),
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", min=1, max=1024, metavar="N", help="Processes: one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
StateDir = Annotated[
    Path,
    typer.Option(
        "--state-dir", metavar="DIR", envvar="PERPMAKER_STATE_DIR", help="The run's state folder."
    ),
]
StateDirOverride = Annotated[
    Path | None,
    typer.Option("--state-dir", metavar="DIR", help="The state folder, instead of `state_dir`."),
]
MetricsPort = Annotated[
    int | None,
    typer.Option(
        "--metrics-port", metavar="PORT", min=0, max=65535, help="Instead of `metrics_port`."
    ),
]

"""A configuration for the markets that were calibrated, ready to run on paper."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import tomlkit

from bot.domain.errors import BadInputError
from bot.research.calibration.finding import Finding
from bot.research.calibration.imitation import FUNDING, rounded

FILE_NAME: Final = "config.toml"

_SIGNATURE: Final = "# Written by `perpmaker calibrate`"
_HEADER: Final = f"""\
{_SIGNATURE}, for paper trading, with the entry gate on.
# A pair's `warm_start` holds its estimates until the bot has learned its own. Only a pair where
# whole lots pay on both sides has one: any other stays out until it has measured its edge.
# Its `simulation` imitates the recording, for `analyze` and for runs with no data or venue.
"""
# What the user's own pair said of these would override, or contradict, what was measured.
_REPLACED: Final = ("model", "warm_start", "simulation", "entry_gate")


def check_replaceable(path: Path) -> None:
    """An earlier calibration may be replaced, unless the user has taken it live."""
    if not path.exists():
        return
    text = path.read_text(encoding="utf-8", errors="replace")
    with suppress(tomllib.TOMLDecodeError):
        if text.startswith(_SIGNATURE) and tomllib.loads(text).get("trading") == "paper":
            return
    raise BadInputError(
        f"{path} is a configuration of your own, which this would replace. "
        "Give --out another folder."
    )


def ready_configuration(values: Mapping[str, Any], ranked: Sequence[Finding]) -> str:
    """From the configuration that was calibrated, with every market, the best first."""
    pairs, verdicts = {}, ""
    for finding in ranked:
        found = finding.calibration
        table = values["pairs"][found.market]
        pair = {key: value for key, value in table.items() if key not in _REPLACED}
        if found.warm_start:
            learned = found.warm_start.items()
            pair["warm_start"] = rounded({k: v for k, v in learned if k not in FUNDING})
        pairs[found.market] = pair | {"simulation": finding.simulation}
        verdicts += f"# {found.market}: {found.verdict}\n"
    return f"{_HEADER}{verdicts}\n{tomlkit.dumps({**values, 'trading': 'paper', 'pairs': pairs})}"

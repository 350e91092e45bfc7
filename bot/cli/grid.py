"""From `--vary KEY=A,B,C` to every combination of the values."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import Final

from bot.cli.settings.document import split_key
from bot.cli.settings.overrides import parse_value, split_assignment
from bot.domain.errors import BadInputError

MOST_RUNS: Final = 100_000

_TOKEN: Final = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def combinations(assignments: Sequence[str], seeds: int) -> list[dict[str, str]]:
    """Each maps a key to its value as it was written. With no assignment there is one, empty."""
    axes: dict[str, list[str]] = {}
    for assignment in assignments:
        key, text = split_assignment(assignment, "--vary")
        if split_key(key) == ("seed",):
            raise BadInputError("--vary cannot take seed. Use --seeds N, from --seed upwards.")
        if split_key(key) in map(split_key, axes):
            raise BadInputError(f"--vary has {key} twice. List its values once: {key}=A,B,C.")
        axes[key] = _values(key, text)
    runs = seeds * math.prod(map(len, axes.values()))
    if runs > MOST_RUNS:
        raise BadInputError(
            f"that is {runs:,} backtests, and the most is {MOST_RUNS:,}. Use fewer values or seeds."
        )
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _values(key: str, text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets. A repeat counts once."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if not all(value.strip() for value in values):
        raise BadInputError(f"--vary {key} has an empty value. Write {key}=A,B,C, with no spaces.")
    return list({repr(parse_value(value)): value for value in values}.values())

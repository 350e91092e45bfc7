"""A small market, and the command line in this process, for the research commands' tests."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from bot.cli.main import invoke

AWKWARD = "<b>=1+1"

_VENUES = """
capital_usd = 100_000
dex = { maker_fee_bp = -0.2, latency_ms = 20 }
cex = { taker_fee_bp = 1, latency_ms = 5 }
"""
_PAIR = """
[pairs.NAME]
lot_usd = 200
max_lots = 5
max_net_lots = 2
cancel_threshold_bp = 1
entry_gate = false
hedge_policy = "band"

[pairs.NAME.model]
sigma_bp_per_sqrt_s = 2
arrivals_per_hour = 1000
reach_bp = 5
adverse_selection_bp = 2
adverse_selection_slope = 0
centre_weight = 1
premium_sigma_bp_per_sqrt_s = 0.2

[pairs.NAME.simulation]
price = 20
tick_size = 0.0001
size_step = 0.01
reference_tick_ms = 2000
sigma_bp_per_sqrt_s = 2
arrivals_per_hour = 1000
reach_bp = 5
premium_sigma_bp_per_sqrt_s = 0.2
dex_funding_bp_per_hour = 3
cex_funding_bp_per_hour = 1
"""


def write_config(folder, names=("ALT",)):
    path = folder / "bot.toml"
    path.write_text(_VENUES + "".join(_PAIR.replace("NAME", json.dumps(name)) for name in names))
    return path


class Said(NamedTuple):
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def perpmaker(*arguments, exit_code=0):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = invoke([str(argument) for argument in arguments])
    assert code == exit_code, err.getvalue()
    assert "Traceback" not in err.getvalue()
    return Said(out.getvalue(), err.getvalue())


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def without_wall_time(result):
    return {key: value for key, value in result.items() if key != "wall_seconds"}


def assert_sound(seen):
    """Of a page in the browser: it drew offline, and every axis that has a unit names it."""
    assert (seen.errors, seen.requests) == ([], [])
    for chart in seen.charts:
        for label in (chart.x_label, chart.y_label):
            assert label in ("Part", "Reason") or label.endswith(")"), chart.title

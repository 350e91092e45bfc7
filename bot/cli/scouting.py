"""`scan --watch`: a paper daemon that quotes nothing, and the configuration that it leads to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final

import tomlkit

from bot.cli import output
from bot.cli.settings.document import Document
from bot.cli.settings.load import load_plan
from bot.cli.settings.overrides import apply_assignments
from bot.domain.errors import BadInputError, RunError
from bot.engine.views import MarketRank
from bot.research.files import write_text
from bot.runtime.daemon.lifecycle import RunOptions, run_daemon
from bot.runtime.daemon.resources import claim_resources
from bot.runtime.event_loop import run_loop
from bot.runtime.identity import mode_labels
from bot.runtime.logs import logging_to, write_json_line
from bot.runtime.plan import NotifyPlan

_HEADING: Final = """\
# Written by `perpmaker scan --watch`. It watches the markets that ranked best, and quotes on paper
# those that it then finds to pay. A ranking ages within hours, and promises no profit.
"""
_SIZES: Final = {"lot_usd": 200, "max_lots": 5}
_MOST_QUOTED: Final = 5


def scouting_values(
    config: Path | None, assignments: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    """The user's configuration on paper, with a universe. `assignments` are by their flag."""
    document = Document.of(config or {"capital_usd": 10_000})
    for flag, each in assignments.items():
        apply_assignments(document, each, flag)
    values = document.values
    universe, pairs = values.get("universe", {}), values.get("pairs", {})
    tables = [universe, pairs, *(pairs.values() if isinstance(pairs, dict) else ())]
    if not all(isinstance(table, dict) for table in tables):
        raise BadInputError(f"{document.name}: universe, pairs and each pair must be a [table].")
    first: dict[str, Any] = next(iter(pairs.values()), {})
    sizes = {key: first.get(key, usual) for key, usual in _SIZES.items()}
    usual = {"max_quoted": _MOST_QUOTED, "watch": ["*"], "defaults": sizes}
    kept = {key: x for key, x in values.items() if key not in ("state_dir", "notify")}
    return kept | {"trading": "paper", "universe": usual | universe}


def scout(values: Mapping[str, Any], seconds: float) -> tuple[MarketRank, ...]:
    """Until the time is up, or SIGINT or SIGTERM."""
    with TemporaryDirectory(prefix="perpmaker-scan-") as folder:
        quiet = ["universe.max_quoted=0", "metrics_host=127.0.0.1", "metrics_port=0"]
        plan = load_plan(values, by_flag={"--watch": quiet}, state_dir=folder)
        if plan.simulated:
            raise BadInputError(
                "scan needs a real venue. Pass --venues aster,binanceusdm, or a configuration "
                "with an adapter under [dex]."
            )
        plan = replace(plan, notify=NotifyPlan())
        output.note(f"Watching {len(plan.pair_names)} markets. Ctrl-C ends it early.")
        with (
            claim_resources(plan, scratch=False, any_port=True) as resources,
            logging_to(write_json_line, "warning", **mode_labels(plan)),
        ):
            result = run_loop(run_daemon(RunOptions(plan, lambda warn: plan, seconds), resources))
    if result.failures or result.snapshot is None:
        raise result.failures[0] if result.failures else RunError("the scan did not start.")
    return result.snapshot.ranking


def write_shortlist(path: Path, values: Mapping[str, Any], best: Sequence[MarketRank]) -> None:
    """The markets that other keys name are kept too, or the file would be refused."""
    risk, defaults = values.get("risk", {}), values["universe"]["defaults"]
    leaders = [table.get("leader") for table in (defaults, *values.get("pairs", {}).values())]
    named = [risk.get("beta_to"), *risk.get("hedge_with", ()), *leaders]
    watch = dict.fromkeys([*(market.name for market in best), *filter(None, named)])
    universe = values["universe"] | {"watch": list(watch)}
    write_text(path, _HEADING + tomlkit.dumps({**values, "universe": universe}))

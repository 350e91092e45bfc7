"""What the functions return. Each result draws itself in a notebook."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import pyarrow as pa

from bot.research.figures import duration, usd
from bot.research.page import Page
from perpmaker.arguments import PathLike, path_of


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    summary: dict[str, Any]
    """The object that the command prints with `--json`."""
    warnings: list[str]
    """What the command would have warned of."""
    _page: Callable[[], Page]

    def write_report(self, path: PathLike) -> None:
        """Write the page that a notebook shows, as one HTML file that needs no network."""
        self._page().write(path_of(path))

    def _repr_html_(self) -> str:
        # In a frame, so that its styles and scripts stay out of the notebook's own page.
        page = self._page().html().replace("<title>", '<base href="about:srcdoc"><title>', 1)
        style = "width: 100%; height: 720px; border: 0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(page)}"></iframe>'


@dataclass(frozen=True, repr=False, eq=False)
class RunResult(Result):
    """A backtest, or a daemon's run."""

    fills: pa.Table
    """The columns of `fills.csv`, and the venue's `mid` just before the fill."""
    samples: pa.Table
    """Each pair's mids, quotes, position in lots, reason for being `out`, and PnL by part."""
    notices: pa.Table
    """What a daemon would log: alerts, and each start and stop of quoting."""
    status: dict[str, Any]
    """The engine's state at the end of the run, with each pair's `signals` and their weights."""

    def __repr__(self) -> str:
        pnl, seconds = self.summary["pnl_usd"]["total"], self.summary["seconds"]
        return f"<RunResult: {usd(pnl)} in {duration(seconds)}, {len(self.fills):,} fills>"


@dataclass(frozen=True, repr=False, eq=False)
class SplitResult(Result):
    """A backtest in parts. `summary` is of all together, and has each one's under `parts`."""

    parts: pa.Table
    """The rows of `parts.csv`."""
    fills: pa.Table
    """A `RunResult`'s columns, and the name of each fill's `part`."""

    def __repr__(self) -> str:
        pnl = usd(self.summary["pnl_usd"]["total"])
        return f"<SplitResult: {pnl} in {len(self.parts):,} parts, {len(self.fills):,} fills>"


@dataclass(frozen=True, repr=False, eq=False)
class CalibrationResult(Result):
    """Estimates and a verdict for each market. `summary` leads with the best one's."""

    config: dict[str, Any]
    """A paper configuration that starts from the estimates, ready for `backtest` or `sweep`."""

    def __repr__(self) -> str:
        verdicts = (f"{each['market']} {each['verdict']}" for each in self.summary["markets"])
        return f"<CalibrationResult: {', '.join(verdicts)}>"


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Result):
    """Every setting's score, and how far to believe the best."""

    scores: pa.Table
    """The rows of `sweep.csv`, best first."""
    best: dict[str, Any] | None
    """The best setting, fit for `overrides`. None if it never traded, or all made the same."""

    def __repr__(self) -> str:
        return f"<SweepResult: {len(self.summary['scores']):,} settings, best {self.best}>"

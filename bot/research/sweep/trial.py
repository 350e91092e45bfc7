"""One backtest of a sweep: what a worker is sent, and the little that it sends back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from msgspec import Struct

from bot.domain.errors import PerpmakerError
from bot.domain.units import DAY, HOUR, to_ns
from bot.engine.records import Record, Sample
from bot.research.backtest import Backtest, run_backtest
from bot.research.curves import PnlCurve
from bot.research.figures import time_ns

STRETCHES: Final = 10
_CURVE_POINTS: Final = 1000


class TrialResult(Struct, frozen=True):
    # Of each of `STRETCHES` equal parts of the run, without its gaps. Their mean is the run's.
    pnl_usd_per_day: list[float]
    drawdown_usd: float
    fills_per_hour: float
    quoting_fraction: float
    halted: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    # Names the setting in a message.
    label: str
    backtest: Backtest


def run_trial(trial: Trial) -> TrialResult:
    curve = PnlCurve(_CURVE_POINTS)

    def keep(records: Sequence[Record]) -> None:
        for record in records:
            if type(record) is Sample:
                curve.add(record)

    try:
        result = run_backtest(trial.backtest, keep)
    except PerpmakerError as error:
        raise type(error)(f"{trial.label}: {error}") from None
    summary, pairs = result.summary, result.summary.pairs.values()
    start, whole = time_ns(summary.start_time), to_ns(summary.seconds)
    length = max(result.gaps.covered_ns(start, start + whole), 1)
    points = curve.finish(start + whole, summary.pnl_usd.total)
    shares = [0.0, *(result.gaps.covered_ns(start, point.time) / length for point in points)]
    quoting = sum(pair.quoting_fraction for pair in pairs) / len(pairs)
    pnl = [0.0, *(point.pnl_usd for point in points)]
    so_far = [0.0, *np.interp(np.arange(1, STRETCHES + 1) / STRETCHES, shares, pnl)]
    return TrialResult(
        pnl_usd_per_day=(np.diff(so_far) * STRETCHES * DAY / length).tolist(),
        drawdown_usd=max(summary.largest_drawdown_usd, *(point.drawdown_usd for point in points)),
        fills_per_hour=sum(pair.fills for pair in pairs) * HOUR / length,
        quoting_fraction=min(quoting * (whole / length), 1.0),
        halted=result.status.halt is not None,
        warnings=result.warnings,
    )

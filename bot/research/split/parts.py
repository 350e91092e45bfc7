"""How a backtest is cut, what a worker is sent, and what it sends back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Final

from msgspec import Struct

from bot.domain.errors import BadInputError, PerpmakerError
from bot.domain.units import DAY, NEVER, iso_time, to_ns
from bot.engine.records import FillBooked, Record, Sample
from bot.engine.views import Summary
from bot.research.backtest import Backtest, open_tape, run_backtest
from bot.research.curves import PnlCurve, PnlPoint
from bot.research.figures import time_ns

_MOST_PARTS: Final = 10_000
CURVE_POINTS: Final = 2000


class Split(Struct, frozen=True):
    period_s: float | None = None
    by_market: bool = False
    warm_up_s: float | None = None


@dataclass(frozen=True)
class Part:
    name: str
    backtest: Backtest


class PartResult(Struct, frozen=True):
    name: str
    summary: Summary
    halted: bool
    warnings: tuple[str, ...]
    curve: list[PnlPoint]
    fills: list[FillBooked]

    @property
    def start(self) -> int:
        return time_ns(self.summary.start_time)

    @property
    def end(self) -> int:
        return self.start + to_ns(self.summary.seconds)

    @property
    def left_open_usd(self) -> float:
        """The positions at its end, longs and shorts alike, each at its venue's mid."""
        return sum(
            abs(size) * (pair.venues[venue].mid or 0.0)
            for pair in self.summary.pairs.values()
            for venue, size in pair.positions.items()
        )


def cut(backtest: Backtest, split: Split) -> list[Part]:
    """By market, and within a market in order of time."""
    _check(backtest, split)
    if backtest.data:
        # Every part ends where the whole would, though its own market may start later.
        start = open_tape(backtest).start_time
        if backtest.duration_s:
            until = min(backtest.until or NEVER, start + to_ns(backtest.duration_s))
            backtest = replace(backtest, duration_s=None, until=until)
    parts: list[Part] = []
    for whole in _markets(backtest) if split.by_market else [Part("", backtest)]:
        for part in _periods(whole, split.period_s, split.warm_up_s) if split.period_s else [whole]:
            parts.append(part)
            if len(parts) > _MOST_PARTS:
                raise BadInputError(
                    f"--split makes more than {_MOST_PARTS:,} parts. Give it a longer period, or "
                    "narrow the files with --from and --to."
                )
    if not parts:
        raise BadInputError("no market has quotes in the time asked for. Widen --from and --to.")
    return parts


def _check(backtest: Backtest, split: Split) -> None:
    engine = backtest.plan.engine
    if split.period_s and not backtest.data:
        raise BadInputError(
            "--split cuts data files into periods, and none were given. Add --dex PATH or --data. "
            "To run many simulated markets at once, use `sweep --seeds N`."
        )
    if split.warm_up_s and not split.period_s:
        raise BadInputError("--warm-up comes before each period. Add one, as in --split 1d.")
    if split.by_market and engine.universe is not None:
        raise BadInputError(
            "--split markets cannot test a [universe], which chooses among all its markets at "
            "once. Split it by time, as in --split 1d, or judge each market with `calibrate`."
        )
    if split.by_market and (engine.risk.hedge_with or engine.risk.beta_to is not None):
        key = "hedge_with" if engine.risk.hedge_with else "beta_to"
        raise BadInputError(
            f"--split markets cannot test risk.{key}, which weighs all markets together. "
            "Split by time, as in --split 1d, or leave that key out."
        )


def _markets(backtest: Backtest) -> Iterator[Part]:
    """A market with no quotes in the time asked for has no part."""
    for name in backtest.plan.pair_names:
        plan = backtest.plan.with_pairs([name])
        data = {venue: paths for venue, paths in backtest.data.items() if venue in plan.venues}
        alone = replace(backtest, plan=plan, data=data)
        if data:
            tape = open_tape(replace(alone, since=None, until=None))
            if tape.end_time < (alone.since or 0) or tape.start_time >= (alone.until or NEVER):
                continue
        yield Part(name, alone)


def _periods(whole: Part, period_s: float, warm_up_s: float | None) -> Iterator[Part]:
    """They are counted from midnight UTC, so that `1d` is a calendar day."""
    backtest, length = whole.backtest, to_ns(period_s)
    tape = open_tape(backtest)
    first = tape.start_time - tape.start_time % length
    begins = range(first, max(tape.end_time, first + 1), length)
    shown = len("2026-01-31" if length % DAY == 0 else "2026-01-31T08:00:00")
    for begin in begins:
        start = max(begin, tape.start_time)
        yield Part(
            f"{whole.name} {iso_time(begin)[:shown]}".strip(),
            replace(
                backtest,
                since=start - to_ns(warm_up_s or 0.0),
                until=backtest.until if begin == begins[-1] else begin + length,
                trades_from=start,
            ),
        )


def run_part(part: Part) -> PartResult | PerpmakerError:
    """A failure is handed back, so that the other parts go on."""
    curve, fills = PnlCurve(CURVE_POINTS), []
    trades_from = part.backtest.trades_from or 0

    def keep(records: Sequence[Record]) -> None:
        for record in records:
            if type(record) is FillBooked:
                fills.append(record)
            elif type(record) is Sample and record.time >= trades_from:
                curve.add(record)

    try:
        result = run_backtest(part.backtest, keep)
    except PerpmakerError as error:
        return error
    summary = result.summary
    end = time_ns(summary.start_time) + to_ns(summary.seconds)
    points = curve.finish(end, summary.pnl_usd.total)
    halted = result.status.halt is not None
    return PartResult(part.name, summary, halted, result.warnings, points, fills)

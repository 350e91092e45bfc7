"""The parts' results as one summary, in which each key keeps its meaning."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import Any

import msgspec
from msgspec.structs import replace

from bot.domain.units import SECOND, iso_time
from bot.engine.records import FillBooked
from bot.engine.views import PairSummary, Summary, VenueSummary, sum_pnl
from bot.research.curves import PnlCurve, PnlPoint
from bot.research.split.parts import CURVE_POINTS, PartResult, Split


@dataclass(frozen=True)
class Whole:
    market: str
    is_simulated: bool
    split: Split
    parts: Sequence[PartResult]
    summary: Summary
    curve: list[PnlPoint]
    wall_seconds: float

    @property
    def warnings(self) -> list[str]:
        """One that a single part has names that part."""
        parts: dict[str, list[str]] = {}
        for part in self.parts:
            for warning in part.warnings:
                parts.setdefault(warning, []).append(part.name)
        return [
            warning if len(names) > 1 else f"in part {names[0]}: {warning}"
            for warning, names in parts.items()
        ]

    def fills(self) -> list[tuple[str, FillBooked]]:
        """In order of time, each after its part's name."""
        named = [(part.name, booked) for part in self.parts for booked in part.fills]
        return sorted(named, key=lambda each: each[1].time)

    def as_json(self) -> dict[str, Any]:
        parts = [
            {"name": part.name, "halted": part.halted, "left_open_usd": part.left_open_usd}
            | msgspec.to_builtins(part.summary)
            for part in self.parts
        ]
        return {
            **msgspec.to_builtins(self.summary),
            "wall_seconds": round(self.wall_seconds, 3),
            "split": msgspec.to_builtins(self.split),
            "parts": parts,
            "warnings": self.warnings,
        }


def joined_curve(parts: Sequence[PartResult]) -> list[PnlPoint]:
    """The sum of all parts' PnL. A part that has ended keeps its last."""
    points = sorted((p.time, at, p.pnl_usd) for at, part in enumerate(parts) for p in part.curve)
    curve, latest, total = PnlCurve(CURVE_POINTS), [0.0] * len(parts), 0.0
    for time, together in groupby(points, itemgetter(0)):
        for _, at, pnl_usd in together:
            total, latest[at] = total + pnl_usd - latest[at], pnl_usd
        curve.mark(time, total)
    return curve.points()


def combine(parts: Sequence[PartResult], curve: Sequence[PnlPoint]) -> Summary:
    """Each market's parts come in order of time."""
    summaries = [part.summary for part in parts]
    by_pair: dict[str, list[tuple[PairSummary, float]]] = {}
    for summary in summaries:
        for name, pair in summary.pairs.items():
            by_pair.setdefault(name, []).append((pair, summary.seconds))
    drawdowns = [point.drawdown_usd for point in curve]
    # The engine sees dips between samples. But one market's dip may be another's gain.
    drawdowns += (s.largest_drawdown_usd for s in summaries if len(s.pairs) == len(by_pair))
    return Summary(
        start_time=iso_time(min(part.start for part in parts)),
        seconds=_covered_ns(parts) / SECOND,
        market_events=sum(summary.market_events for summary in summaries),
        pnl_usd=sum_pnl(summary.pnl_usd for summary in summaries),
        pairs={name: _pair(*zip(*each, strict=True)) for name, each in by_pair.items()},
        largest_drawdown_usd=max(drawdowns, default=0.0),
    )


def _covered_ns(parts: Iterable[PartResult]) -> int:
    covered = reached = 0
    for part in sorted(parts, key=attrgetter("start")):
        covered += max(part.end - max(part.start, reached), 0)
        reached = max(reached, part.end)
    return covered


def _mean(weighted: Iterable[tuple[float, float]]) -> float:
    values = list(weighted)
    whole = math.fsum(weight for _, weight in values)
    return math.fsum(value * (weight / whole) for value, weight in values) if whole else 0.0


def _pair(periods: Sequence[PairSummary], seconds: Sequence[float]) -> PairSummary:
    """Positions, mids and estimates stay those of the last period."""

    def total(key: str) -> Any:
        return sum(getattr(each, key) for each in periods)

    def over_time(key: str) -> float:
        return _mean(zip((getattr(each, key) for each in periods), seconds, strict=True))

    def over_volume(key: str, among: Sequence[PairSummary] = periods) -> float:
        return _mean((getattr(each, key), each.volume_usd) for each in among)

    def curve(of: Callable[[PairSummary], Mapping[str, float]]) -> dict[str, float]:
        horizons = dict.fromkeys(horizon for each in periods for horizon in of(each))
        return {
            h: _mean((of(each)[h], each.volume_usd) for each in periods if h in of(each))
            for h in horizons
        }

    def side_curve(side: str) -> dict[str, float]:
        return curve(lambda each: each.markouts_by_side_bp.get(side, {}))

    def on_venue(name: str, last: VenueSummary) -> VenueSummary:
        there = [each.venues[name] for each in periods]
        return VenueSummary(last.mid, sum(v.fills for v in there), sum(v.volume_usd for v in there))

    seconds_out: Counter[str] = Counter()
    for each in periods:
        seconds_out.update(each.seconds_out)
    sides = dict.fromkeys(side for each in periods for side in each.markouts_by_side_bp)
    judged = [each for each in periods if each.predicted_edge_bp is not None]
    judged_usd = sum(each.volume_usd for each in judged)
    errors = ((e.realised_edge_error_bp or 0.0) * (e.volume_usd / judged_usd) for e in judged)
    return replace(
        periods[-1],
        pnl_usd=sum_pnl(each.pnl_usd for each in periods),
        **{k: total(k) for k in ("fills", "hedges", "orders_sent", "volume_usd")},
        hedge_volume_usd=total("hedge_volume_usd"),
        mean_depth_bp=over_volume("mean_depth_bp"),
        markout_bp=over_volume("markout_bp"),
        markout_curve_bp=curve(attrgetter("markout_curve_bp")),
        markouts_by_side_bp={side: side_curve(side) for side in sides},
        mean_square_lots=over_time("mean_square_lots"),
        mean_square_net_lots=over_time("mean_square_net_lots"),
        quoting_fraction=over_time("quoting_fraction"),
        max_abs_lots=max(each.max_abs_lots for each in periods),
        seconds_out=dict(seconds_out),
        venues={name: on_venue(name, last) for name, last in periods[-1].venues.items()},
        predicted_edge_bp=over_volume("predicted_edge_bp", judged) if judged else None,
        realised_edge_bp=over_volume("realised_edge_bp", judged) if judged else None,
        realised_edge_error_bp=math.hypot(*errors) if judged else None,
    )

"""A period of a journal, as if it were a run of its own."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from operator import sub
from typing import Final

from msgspec import structs

from bot.domain.errors import BadInputError
from bot.domain.sides import VenueId
from bot.domain.units import BP, SECOND, iso_time
from bot.engine.records import FillBooked, PositionAdopted, Record, Sample, TransferBooked
from bot.engine.views import Activity, PairSummary, Pnl, Summary, VenueSummary, sum_pnl
from bot.research.figures import moment, time_ns, traded_venues
from bot.research.period import Period
from bot.research.report.run import Run

_NO_ACTIVITY: Final = (
    "an earlier release wrote this period, so its orders sent, time quoting, typical positions "
    "and markout curves are unknown, and read as zero"
)


class Excerpt:
    """Fills are cut at the period's very ends. All else is cut at the samples just before them."""

    def __init__(self, whole: Run, period: Period) -> None:
        began = time_ns(whole.summary.start_time)
        self._start, self._end = max(began, period.since), min(whole.end_time, period.until)
        if self._start >= self._end:
            first, last = (moment(iso_time(time)) for time in (began, whole.end_time))
            raise BadInputError(
                f"the run is from {first} to {last} UTC, outside the dates asked for. "
                "Give a period that overlaps it."
            )
        self._whole = whole
        self._period = period
        self._pairs: dict[str, _PairExcerpt] = defaultdict(_PairExcerpt)
        self._later_transfers_usd = 0.0

    def select(self, records: Iterable[Record]) -> Iterator[Record]:
        """Those of the period, with each sample's PnL counted from its start."""
        since, until = self._period
        for record in records:
            time = record.time
            match record:
                case Sample():
                    pair = self._pairs[record.pair]
                    if time <= until and (sample := pair.take(record, is_before=time <= since)):
                        yield sample
                    continue
                case FillBooked(fill=fill):
                    time, pair = fill.venue_time, self._pairs[fill.pair]
                    if time < until:
                        pair.positions[fill.leg] += fill.side * fill.size
                    if since <= time < until:
                        pair.count(record)
                case PositionAdopted() if time < until:
                    self._pairs[record.pair].positions[record.leg] += record.size
                case TransferBooked() if time >= until:
                    self._later_transfers_usd += float(record.transfer.amount_usd)
            if since <= time < until:
                yield record

    def run(self) -> Run:
        """Once every record has been through `select`."""
        whole, to_the_end = self._whole, self._end == self._whole.end_time
        pairs = {
            name: self._pairs[name].summary(pair, to_the_end)
            for name, pair in whole.summary.pairs.items()
        }
        pnl = sum_pnl(pair.pnl_usd for pair in pairs.values())
        summary = Summary(
            start_time=iso_time(self._start),
            seconds=(self._end - self._start) / SECOND,
            market_events=0,
            pnl_usd=pnl,
            pairs=pairs,
        )
        earlier = sum(self._pairs[name].opening_pnl.total for name in pairs)
        later = whole.summary.pnl_usd.total - earlier - pnl.total + self._later_transfers_usd
        equity = whole.status.equity_usd - later
        status = structs.replace(whole.status, equity_usd=equity, drawdown_usd=0.0)
        warnings = whole.warnings if to_the_end else ()
        if any(self._pairs[name].activity() is None for name in pairs):
            warnings += (_NO_ACTIVITY,)
        return replace(whole, summary=summary, status=status, end_time=self._end, warnings=warnings)


class _PairExcerpt:
    def __init__(self) -> None:
        self.positions: dict[VenueId, Decimal] = defaultdict(Decimal)
        self.opening_pnl = Pnl()
        self._opening: Activity | None = Activity()
        self._last: Sample | None = None
        self._max_abs_lots = 0.0
        # By venue: the count of fills, their dollars, and those times their depth in bp.
        self._traded: dict[VenueId, tuple[int, float, float]] = defaultdict(lambda: (0, 0.0, 0.0))

    def take(self, sample: Sample, *, is_before: bool) -> Sample | None:
        self._last = sample
        self._max_abs_lots = max(0.0 if is_before else self._max_abs_lots, abs(sample.lots))
        if is_before:
            self.opening_pnl, self._opening = sample.pnl_usd, sample.activity
            return None
        return structs.replace(sample, pnl_usd=self._since_opening(sample.pnl_usd))

    def count(self, booked: FillBooked) -> None:
        fill = booked.fill
        count, volume, depths = self._traded[fill.leg]
        usd, depth = float(fill.price * fill.size), fill.side * (1 - float(fill.price) / booked.mid)
        self._traded[fill.leg] = (count + 1, volume + usd, depths + usd * depth / BP)

    def activity(self) -> Activity | None:
        first, last = self._opening, self._last.activity if self._last else Activity()
        if first is None or last is None:
            return None
        out = {key: s - first.seconds_out.get(key, 0.0) for key, s in last.seconds_out.items()}
        markouts = {}
        for key, (usd, total) in last.markouts.items():
            usd_before, total_before = first.markouts.get(key, (0.0, 0.0))
            if usd > usd_before:
                markouts[key] = (usd - usd_before, total - total_before)
        return Activity(
            last.seconds - first.seconds,
            last.square_lot_seconds - first.square_lot_seconds,
            last.square_net_lot_seconds - first.square_net_lot_seconds,
            last.orders_sent - first.orders_sent,
            {key: seconds for key, seconds in out.items() if seconds > 0},
            markouts,
        )

    def summary(self, whole: PairSummary, to_the_end: bool) -> PairSummary:
        closing = whole if to_the_end else self._last
        pnl = self._since_opening(closing.pnl_usd if closing else Pnl())
        quoted, *hedges = venues = traded_venues(whole)
        fills, volume, depths = self._traded[quoted]
        activity = self.activity() or Activity()
        seconds = activity.seconds or math.inf
        quoting_s = round(activity.seconds - sum(activity.seconds_out.values()), 6)
        return PairSummary(
            pnl_usd=pnl,
            fills=fills,
            hedges=sum(self._traded[venue][0] for venue in hedges),
            orders_sent=activity.orders_sent,
            volume_usd=volume,
            hedge_volume_usd=math.fsum(self._traded[venue][1] for venue in hedges),
            mean_depth_bp=depths / volume if volume else 0.0,
            markout_bp=-pnl.adverse_selection / volume / BP if volume else 0.0,
            markout_curve_bp=_of_both_sides(activity.markouts),
            markouts_by_side_bp=activity.markouts_by_side_bp(),
            mean_square_lots=activity.square_lot_seconds / seconds,
            mean_square_net_lots=activity.square_net_lot_seconds / seconds,
            max_abs_lots=self._max_abs_lots,
            quoting_fraction=max(quoting_s, 0.0) / seconds,
            seconds_out=activity.seconds_out,
            dex_position=float(self.positions[quoted]),
            cex_position=float(sum(self.positions[venue] for venue in hedges)),
            dex_mid=closing.dex_mid or None if closing else None,
            cex_mid=closing.cex_mid if closing else None,
            estimates=whole.estimates,
            venues={v.value: VenueSummary(None, *self._traded[v][:2]) for v in venues},
            positions={venue.value: float(self.positions[venue]) for venue in venues},
        )

    def _since_opening(self, pnl: Pnl) -> Pnl:
        return Pnl(*map(sub, structs.astuple(pnl), structs.astuple(self.opening_pnl)))


def _of_both_sides(markouts: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    usd: dict[str, float] = defaultdict(float)
    total: dict[str, float] = defaultdict(float)
    for key, (side_usd, side_total) in markouts.items():
        usd[key.split()[1]] += side_usd
        total[key.split()[1]] += side_total
    return {horizon: total[horizon] / usd[horizon] for horizon in sorted(usd, key=float)}

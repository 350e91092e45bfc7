"""The daemon's own measurements, and the text of a scrape."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Final

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.metrics_core import Metric
from prometheus_client.samples import Sample

from bot.domain.sides import Leg
from bot.runtime.monitoring import catalogue
from bot.runtime.monitoring.catalogue import Family, Reading
from bot.runtime.snapshot import Pacer, Snapshot

_NAMESPACE: Final = "perpmaker"
_LOCAL_BUCKETS: Final = (25e-6, 5e-5, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.05, 0.25, 1)
_NETWORK_BUCKETS: Final = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)
_SERIES_PER_SLICE: Final = 16


class Metrics:
    def __init__(self, info: Mapping[str, str], legs: Iterable[Leg]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        ours: dict[str, Any] = {"namespace": _NAMESPACE, "registry": self._registry}
        text = "1, labelled with the version, the mode and the adapters."
        Gauge("info", text, list(info), **ours).labels(**info).set(1)
        self.tick_to_cancel = Histogram(
            "tick_to_cancel_seconds",
            "From a book's arrival to handing the venue's adapter the cancel or amend it caused.",
            buckets=_LOCAL_BUCKETS,
            **ours,
        )
        round_trip = Histogram(
            "order_round_trip_seconds",
            "From sending a place, amend or cancel to its answer.",
            ["venue"],
            buckets=_NETWORK_BUCKETS,
            **ours,
        )
        self.round_trip = {leg: round_trip.labels(leg.value) for leg in legs}
        self.loop_lag = Histogram(
            "loop_lag_seconds", "How late a timer ran.", buckets=_LOCAL_BUCKETS, **ours
        )
        self.journal_writable = Gauge("journal_writable", "1 while state reaches the disk.", **ours)
        self.journal_backlog = Gauge("journal_backlog_records", "Records not yet on disk.", **ours)
        self._market_events = Counter("market_events", "Books, trades and rates seen.", **ours)
        self._events_counted = 0
        ProcessCollector(**ours)

    async def render(self, snapshot: Snapshot) -> bytes:
        """In short slices: a thread would stall the loop for longer, by holding the interpreter."""
        seen = snapshot.summary.market_events
        self._market_events.inc(max(seen - self._events_counted, 0))
        self._events_counted = max(seen, self._events_counted)
        own = ((metric, iter(metric.samples)) for metric in self._registry.collect())
        pacer, text = Pacer(), list[bytes]()
        for metric, samples in chain(own, _engine_families(snapshot)):
            heading_lines = 0
            while True:
                metric.samples = list(islice(samples, _SERIES_PER_SLICE))
                text.append(generate_latest(_Only(metric)).split(b"\n", heading_lines)[-1])
                heading_lines = 2
                await pacer.breathe()
                if len(metric.samples) < _SERIES_PER_SLICE:
                    break
        return b"".join(text)


@dataclass(frozen=True)
class _Only:
    metric: Metric

    def collect(self) -> list[Metric]:
        return [self.metric]


def _engine_families(snapshot: Snapshot) -> Iterator[tuple[Metric, Iterator[Sample]]]:
    status = snapshot.status
    groups: list[tuple[Iterable[Family], list[tuple[dict[str, str], object]]]] = [
        (catalogue.DAEMON, [({}, status)]),
        (catalogue.VENUE, [({"venue": leg}, venue) for leg, venue in status.venues.items()]),
        (catalogue.PAIR, [({"pair": name}, pair) for name, pair in status.pairs.items()]),
        (catalogue.BOOKS, [({"pair": n}, books) for n, books in snapshot.summary.pairs.items()]),
    ]
    for families, subjects in groups:
        for family in families:
            stem = family.name.removesuffix("_total")
            kind = "gauge" if stem == family.name else "counter"
            yield Metric(f"{_NAMESPACE}_{stem}", family.help, kind), _samples(family, subjects)


def _samples(family: Family, subjects: list[tuple[dict[str, str], object]]) -> Iterator[Sample]:
    for own_labels, subject in subjects:
        for labels, value in _flatten(family.read(subject), family.labels, own_labels):
            yield Sample(f"{_NAMESPACE}_{family.name}", labels, value * family.scale)


def _flatten(
    reading: Reading, names: tuple[str, ...], labels: dict[str, str]
) -> Iterator[tuple[dict[str, str], float]]:
    if isinstance(reading, int | float):
        yield labels, reading
    elif reading is not None:
        for value, inner in reading.items():
            yield from _flatten(inner, names[1:], {**labels, names[0]: str(value)})

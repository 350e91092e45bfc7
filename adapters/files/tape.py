"""Every venue's files as one stream of events, in the order in which they were heard."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Final

from msgspec.structs import replace

from adapters.files.markets import Market, choose_markets, no_overlap
from adapters.files.source import Batch, Source, Span, time_of
from adapters.files.streams import RepeatFilter, Stream, merge
from bot.domain.errors import BadInputError
from bot.domain.events import Book, BookGap, FundingRate, InstrumentChanged, Trade, VenueEvent
from bot.domain.instrument import Instrument
from bot.domain.sides import CEX, Leg
from bot.domain.units import DAY, MILLISECOND, MINUTE, NEVER, SECOND
from bot.ports import TapePair, TapeRequest

# Files whose clocks are behind by amounts this close are taken to share one clock.
_ONE_CLOCK_NS: Final = 100 * MILLISECOND
# The last quote still stands for this long, so that the trades just after it are played.
_LAST_QUOTE_NS: Final = SECOND


@dataclass
class _Reading:
    """One pass over one source, for one leg."""

    source: Source
    leg: Leg
    pairs: dict[str, str] = field(default_factory=dict)
    has_quotes: bool = False
    has_trades: bool = False
    shift: int = 0

    def stream(self, repeats: RepeatFilter) -> Stream:
        batches = self.source.batches(self.leg, self.pairs, self.shift)
        if self.has_trades:
            batches = map(repeats.drop_from, batches)
        # A settlement's time may be rounded down.
        return Stream(self.source.survey.heard.first + self.shift - MINUTE, filter(None, batches))


class FileTape:
    def __init__(self, request: TapeRequest) -> None:
        self.progress = 0.0
        self._notes: list[str] = []
        self._pairs = {pair.name: pair for pair in request.pairs}
        self._markets = choose_markets(request, self._notes)
        self._readings = _readings(self._markets, {pair.venues[0] for pair in request.pairs})
        self._line_up_clocks()
        quoted = self._quoted_span()
        self.start_time = max(quoted.first, request.since or 0)
        self._until = min(quoted.last + _LAST_QUOTE_NS, request.until or NEVER)
        self.end_time = min(quoted.last, self._until)
        if self.start_time > self.end_time:
            raise BadInputError(
                f"the files have no quotes in the time asked for: they run from {quoted}."
            )
        self.venues_with_rates = frozenset(
            each.leg for each in self._readings if each.leg in each.source.survey.venues_with_rates
        )
        self.converts_currency = bool(self.venues_with_rates)
        self._instruments = {key: self._rules(*key) for key in self._markets}
        self._note_what_is_missing()

    @property
    def warnings(self) -> Sequence[str]:
        of_files = (each.source.warnings.values() for each in self._readings)
        return list(dict.fromkeys(chain(self._notes, *of_files)))

    def events(self) -> Iterator[VenueEvent]:
        return chain.from_iterable(self._batches())

    def _line_up_clocks(self) -> None:
        """A clock that is behind moves on until its least delay is zero, for all of its files."""
        lags = [
            (each, lag) for each in self._readings if (lag := each.source.survey.lag) is not None
        ]
        for reading, own in lags:
            shared = (
                lag
                for other, lag in lags
                if lag - own <= _ONE_CLOCK_NS and (own > 0 or other.leg is reading.leg)
            )
            reading.shift = max(0, *shared)
            if own >= MILLISECOND:
                self._notes.append(
                    f"{reading.source.name}: its local clock is behind the venue's, "
                    f"and is moved on by {reading.shift / MILLISECOND:,.0f} ms."
                )

    def _quoted_span(self) -> Span:
        """The time in which a pair has quotes on its quote venue, and on any of its others."""
        shifts = {(each.source, each.leg): each.shift for each in self._readings}
        spans = {
            (leg, name): Span.covering(
                part.holding.quotes.shifted(shifts[part.source, leg]) for part in market.parts
            )
            for (leg, name), market in self._markets.items()
        }
        shared, apart = [], []
        for name, pair in self._pairs.items():
            quote_venue, *others = (leg for leg in pair.venues if (leg, name) in spans)
            quoted = spans[quote_venue, name]
            for leg in others or [quote_venue]:
                span = spans[leg, name]
                if quoted.overlap(span) < 0:
                    one, other = (self._markets[each, name].label for each in (quote_venue, leg))
                    both = f"the quotes of {one}", quoted, f"the quotes of {other}", span
                    apart.append((name, no_overlap(*both)))
                    continue
                shared.append(Span(max(quoted.first, span.first), min(quoted.last, span.last)))
                if quoted.overlap(span) < quoted.length - MINUTE:
                    self._notes.append(
                        f"{name}: {leg.label}'s quotes cover only {shared[-1]} "
                        f"of {quote_venue.label}'s."
                    )
        # Among many markets, one that is nearly silent must not stop the rest.
        if apart and (len(self._pairs) == 1 or not shared):
            raise apart[0][1]
        self._notes += (f"{name}: {error}" for name, error in apart)
        return Span.covering(shared)

    def _rules(self, leg: Leg, name: str) -> Instrument:
        market = self._markets[leg, name]
        if recorded := [
            part.holding.instrument for part in market.parts if part.holding.instrument
        ]:
            return recorded[0]
        grids = market.grids
        tick_size, size_step = grids.tick_size, grids.size_step
        if tick_size is None or size_step is None:
            raise BadInputError(
                f"{market.label} begins with no prices. Check its bid and ask columns; "
                "changes to a book need a snapshot before them."
            )
        return Instrument(tick_size, size_step)

    def _note_what_is_missing(self) -> None:
        untraded: dict[Leg, list[str]] = {}
        for name, pair in self._pairs.items():
            if not self._markets[pair.venues[0], name].has_trades:
                untraded.setdefault(pair.venues[0], []).append(name)
        self._notes += (
            f"{', '.join(names)}: {leg.label}'s files have no trades, so a quote fills only "
            "when the book crosses it, and nothing can be learned about takers."
            for leg, names in untraded.items()
        )
        read_for: dict[Source, Leg] = {}
        venues = {each.leg for each in self._readings}
        for each in self._readings:
            recorded = {leg for leg, _ in each.source.survey.holdings}
            first = read_for.setdefault(each.source, each.leg)
            if CEX in recorded - venues:
                self._notes.append("the recording has the CEX too. To use it, pass it with --cex.")
            elif None in recorded and first is not each.leg:
                both = f"{first.label} and {each.leg.label}"
                self._notes.append(f"{each.source.name} stands for both {both}.")

    def _batches(self) -> Iterator[Batch]:
        start, until = self.start_time, self._until
        self.progress = 0.0
        repeats = RepeatFilter()
        # A file that ended earlier can hold nothing that still stands, not even a funding rate.
        streams = [
            each.stream(repeats)
            for each in self._readings
            if each.source.survey.heard.last + each.shift >= start - DAY
        ]
        for batch in self._from_start(merge(streams)):
            cut = bisect_left(batch, until, key=time_of)
            yield self._with_given_grids(batch[:cut])
            if cut < len(batch):
                break
            if batch:
                self.progress = min(1.0, (batch[-1].time - start) / max(self.end_time - start, 1))
        self.progress = 1.0

    def _from_start(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """What stood at the start, and then all that follows it."""
        start = self.start_time
        standing: dict[object, VenueEvent] = {
            (InstrumentChanged, leg, name): InstrumentChanged(start, leg, name, start, instrument)
            for (leg, name), instrument in self._instruments.items()
        }
        first: Batch = []
        for batch in batches:
            cut = bisect_left(batch, start, key=time_of)
            _remember(standing, batch[:cut])
            if first := batch[cut:]:
                break
        opening = [_moved_to(start, event) for event in standing.values()]
        return chain([opening, first], batches)

    def _with_given_grids(self, batch: Batch) -> Batch:
        if any(pair.tick_size or pair.size_step for pair in self._pairs.values()):
            for index, event in enumerate(batch):
                if type(event) is InstrumentChanged:
                    rules = _overruled(event, self._pairs[event.pair])
                    batch[index] = replace(event, instrument=rules)
        return batch


def _overruled(event: InstrumentChanged, pair: TapePair) -> Instrument:
    rules = event.instrument
    if event.leg is not pair.venues[0]:
        return rules
    if pair.tick_size:
        rules = replace(rules, tick_size=pair.tick_size, significant_figures=0)
    return replace(rules, size_step=pair.size_step or rules.size_step)


def _readings(markets: dict[tuple[Leg, str], Market], quoted: set[Leg]) -> list[_Reading]:
    """Within an instant, quote venues come first, and a trade before the book that shows it."""
    readings: dict[tuple[Source, Leg], _Reading] = {}
    for (leg, name), market in markets.items():
        for part in market.parts:
            reading = readings.setdefault((part.source, leg), _Reading(part.source, leg))
            if (other := reading.pairs.setdefault(part.key, name)) != name:
                raise BadInputError(
                    f"pairs {other} and {name} both read {market.label}. Give each a `market`."
                )
            reading.has_quotes |= bool(part.holding.quotes)
            reading.has_trades |= bool(part.holding.trades)
    return sorted(
        readings.values(),
        key=lambda each: (each.leg not in quoted, each.has_quotes, each.source.survey.heard.first),
    )


def _remember(standing: dict[object, VenueEvent], events: Batch) -> None:
    """Keeps the latest book, rate, rules and link state of each market."""
    for event in events:
        kind = Book if type(event) is BookGap else type(event)
        if kind is not Trade:
            standing[kind, event.leg, getattr(event, "pair", "")] = event


def _moved_to(time: int, event: VenueEvent) -> VenueEvent:
    """A book keeps its venue time, so that an old one is seen to be stale."""
    if isinstance(event, FundingRate):
        return replace(event, time=time, venue_time=time)
    return replace(event, time=time)

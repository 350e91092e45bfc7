"""A folder of our own Parquet files as a source of events, or as a run to replay."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, Final

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from adapters.files.recordings.piece import Piece
from adapters.files.recordings.schema import VERSION, Header, from_rows, from_text
from adapters.files.source import Batch, Source, Survey
from adapters.files.streams import never_back
from adapters.files.text import UnknownFormatError, Warnings
from bot.domain.errors import BadInputError
from bot.domain.events import Book, BookGap, FundingRate, Link, LinkChanged, Trade, VenueEvent
from bot.domain.sides import Leg
from bot.domain.units import SECOND, iso_time
from bot.ports import Recordable

_SPANNED: Final[dict[str, Any]] = {kind.__name__: kind for kind in (Book, Trade, FundingRate)}
_OF_A_MARKET: Final = (*_SPANNED, "InstrumentChanged", "BookGap")
_OF_A_VENUE: Final = ("LinkChanged", "ClockOffset", "CurrencyRate")
_SURVEYED: Final = ("time", "kind", "venue", "pair", "bid", "detail")


class Recording:
    """Runs that follow each other in time. Wherever rows are missing, every book has a gap."""

    format = f"perpmaker recording (version {VERSION})"
    file_name = ""

    def __init__(self, pieces: Sequence[Piece], name: str) -> None:
        self.name = name
        self.pieces = pieces
        self.warnings = Warnings(name)
        breaks = [(a.span.last, b.span.first) for a, b in pairwise(pieces) if not b.follows(a)]
        if breaks:
            start, end = breaks[0]
            self.warnings.add(
                "breaks",
                f"the recording has breaks ({len(breaks)}), with no book in them. The first is "
                f"{(end - start) / SECOND:,.0f} s from {iso_time(start)}.",
            )

    @cached_property
    def survey(self) -> Survey:
        survey = Survey()
        for piece in self.pieces:
            survey.rows += piece.end_row - piece.label.first_row
            survey.heard.include(piece.span.first, piece.span.last)
            _survey_standing(survey, piece.label.standing)
            for rows in piece.rows(_SURVEYED):
                _survey_rows(survey, rows)
        survey.dated = survey.heard
        return survey

    def batches(self, leg: Leg, pairs: Mapping[str, str], shift: int = 0) -> Iterator[Batch]:
        return never_back(self._as_written(leg, pairs))

    def _as_written(self, leg: Leg, pairs: Mapping[str, str]) -> Iterator[Batch]:
        previous, link_up = None, True
        for piece in self.pieces:
            opening: Batch = []
            if previous and not piece.follows(previous):
                time = previous.span.last
                opening += [BookGap(time, leg, pair, time) for pair in pairs.values()]
                if not link_up:
                    opening.append(LinkChanged(piece.span.first, leg, Link.MARKET, up=True))
            if opening or not previous:
                opening += _standing(piece, leg, pairs)
            for batch in chain([opening], _public_events(piece, leg, pairs)):
                if links := [event for event in batch if type(event) is LinkChanged]:
                    link_up = links[-1].up
                yield batch
            previous = piece


def _public_events(piece: Piece, leg: Leg, pairs: Mapping[str, str]) -> Iterator[Batch]:
    """A recorded run has its account's events too."""
    for rows in piece.rows():
        of_pairs = pc.and_(_among(rows["kind"], _OF_A_MARKET), _among(rows["pair"], list(pairs)))
        public = pc.or_(of_pairs, _among(rows["kind"], _OF_A_VENUE))
        events = from_rows(rows.filter(pc.and_(public, _among(rows["venue"], [leg.value]))), pairs)
        yield [each for each in events if type(each) is not LinkChanged or each.link is Link.MARKET]


def _among(column: pa.Array, values: Sequence[str]) -> pa.Array:
    return pc.is_in(column, pa.array(values, pa.string()))


def _standing(piece: Piece, leg: Leg, pairs: Mapping[str, str]) -> Iterator[VenueEvent]:
    for event in map(from_text, piece.label.standing):
        if event.leg is leg and not hasattr(event, "pair"):
            yield replace(event, time=piece.span.first)
        elif event.leg is leg and event.pair in pairs:
            yield replace(event, time=piece.span.first, pair=pairs[event.pair])


def _survey_standing(survey: Survey, texts: Sequence[str]) -> None:
    for event in map(from_text, texts):
        survey.converts_currency |= type(event).__name__ == "CurrencyRate"
        if hasattr(event, "instrument"):
            holding = survey.holding(event.pair, event.leg)
            holding.instrument = holding.instrument or event.instrument


def _survey_rows(survey: Survey, rows: pa.RecordBatch) -> None:
    lasting = rows.filter(_among(rows["kind"], ("InstrumentChanged", "CurrencyRate")))
    _survey_standing(survey, lasting["detail"].to_pylist())
    groups = pa.table(rows.filter(_among(rows["kind"], list(_SPANNED)))).group_by(
        ["kind", "venue", "pair"], use_threads=False
    )
    for group in groups.aggregate([("time", "min"), ("time", "max"), ("bid", "max")]).to_pylist():
        leg, first, bid = Leg(group["venue"]), group["time_min"], group["bid_max"]
        holding = survey.holding(group["pair"], leg)
        holding.span_of(_SPANNED[group["kind"]]).include(first, group["time_max"])
        if bid:
            holding.grids.sample([Book(first, leg, group["pair"], first, bid, bid)])


def find_recordings(paths: Sequence[tuple[Path, bool]], warnings: list[str]) -> list[Source]:
    """Each path comes with whether it was given by name."""
    runs: dict[str, list[Piece]] = {}
    for path, named in paths:
        try:
            piece = Piece(path)
        except UnknownFormatError as error:
            if named:
                raise
            warnings.append(f"passed over {error}")
        else:
            runs.setdefault(piece.label.run, []).append(piece)
    chains: list[list[Piece]] = []
    for run in sorted(map(_each_row_once, runs.values()), key=lambda run: run[0].span.first):
        folder, start = run[0].path.parent, run[0].span.first
        ended = (c for c in chains if c[-1].path.parent == folder and c[-1].span.last <= start)
        if earlier := next(ended, None):
            earlier += run
        else:
            chains.append(run)
    return [Recording(pieces, _name_of(pieces, alone=len(chains) == 1)) for pieces in chains]


def _name_of(pieces: Sequence[Piece], alone: bool) -> str:
    first = pieces[0]
    if len(pieces) == 1:
        return str(first.path)
    return str(first.path.parent if alone else first.path.with_name(f"{first.label.run}-*"))


def _each_row_once(pieces: list[Piece]) -> list[Piece]:
    kept: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: (piece.label.first_row, -piece.end_row)):
        if not kept or piece.label.first_row >= kept[-1].end_row:
            kept.append(piece)
    return kept


def recorded_run(path: Path, sources: Sequence[Source]) -> tuple[bytes, Iterator[Recordable]]:
    """The last run in a folder; or, given one of its files, the run that it belongs to."""
    pieces = [piece for each in sources if isinstance(each, Recording) for piece in each.pieces]
    chosen = [piece for piece in pieces if path in (piece.path, *piece.path.parents)]
    if not chosen:
        raise BadInputError(f"{path} holds no recording. `perpmaker run --record DIR` makes one.")
    run = max(chosen, key=lambda piece: (piece.label.run[:16], piece.span.last)).label.run
    pieces = [piece for piece in pieces if piece.label.run == run]
    items = chain.from_iterable(from_rows(rows) for piece in pieces for rows in piece.rows())
    if pieces[0].label.first_row or not all(b.follows(a) for a, b in pairwise(pieces)):
        raise BadInputError(
            f"some of run {run} is missing from {path}, so it cannot be replayed. "
            "Put all of its files in one folder. A backtest can use it as it is."
        )
    header = next(items)
    if type(header) is not Header:
        raise BadInputError(
            f"{path} holds feeds alone, with no run to replay. Use `perpmaker backtest --dex` on "
            "it, or record a run with `perpmaker run --record DIR`."
        )
    return bytes(header), items

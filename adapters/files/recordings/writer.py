"""Writes one run's files: a small whole file each time, merged into a large one now and then.

A Parquet file cannot be read until it is closed, so this is what lets a crash lose so little.
"""

import os
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Final

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from adapters.files.recordings.schema import (
    METADATA_KEY,
    SCHEMA,
    VERSION,
    Metadata,
    to_table,
    to_text,
)
from bot.domain.events import (
    ClockOffset,
    CurrencyRate,
    Event,
    FundingRate,
    InstrumentChanged,
    Link,
    LinkChanged,
)
from bot.ports import Recordable

_MOST_PARTS: Final = 900
_MOST_ROWS: Final = 1_000_000
_ROW_GROUP_BYTES: Final = 8 << 20
_LASTING: Final = (InstrumentChanged, FundingRate, ClockOffset, CurrencyRate, LinkChanged)


class RunWriter:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._run = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(3)}"
        self._parts: list[tuple[Path, Metadata]] = []
        self._next_row = 0
        self._time = 0
        self._standing: dict[object, Event] = {}

    def append(self, first_row: int, items: Sequence[Recordable]) -> None:
        """All or nothing: after an `OSError` it may be called again."""
        if self._parts and (first_row != self._next_row or self._is_full()):
            self.rotate()
        events = [item for item in items if isinstance(item, Event)]
        table = to_table(items, self._time or (events[0].time if events else time.time_ns()))
        standing = tuple(map(to_text, self._standing.values()))
        metadata = Metadata(VERSION, self._run, first_row, part=True, standing=standing)
        self._parts.append((self._write(metadata, [table]), metadata))
        self._next_row = first_row + len(items)
        for event in events:
            self._time = event.time
            if isinstance(event, _LASTING) and getattr(event, "link", None) is not Link.ACCOUNT:
                self._standing[type(event), event.leg, getattr(event, "pair", "")] = event

    def rotate(self) -> None:
        """A reader passes over parts that a merged file covers, so a crash here repeats nothing."""
        paths = [path for path, _ in self._parts]
        # If someone has moved a part away, the rest stay as they are, and the gap shows.
        if paths and all(path.exists() for path in paths):
            self._write(msgspec.structs.replace(self._parts[0][1], part=False), _row_groups(paths))
            _sync(self._path)
            for path in paths:
                path.unlink(missing_ok=True)
        self._parts = []

    def _is_full(self) -> bool:
        rows = self._next_row - self._parts[0][1].first_row
        return len(self._parts) >= _MOST_PARTS or rows >= _MOST_ROWS

    def _write(self, metadata: Metadata, tables: Iterable[pa.Table]) -> Path:
        name = f"{metadata.run}-{metadata.first_row:012}{'.part' if metadata.part else ''}.parquet"
        draft = self._path / f".{name}.tmp"
        schema = SCHEMA.with_metadata({METADATA_KEY: msgspec.json.encode(metadata)})
        self._path.mkdir(parents=True, exist_ok=True)
        try:
            with (
                draft.open("wb") as file,
                pq.ParquetWriter(
                    file, schema, compression="zstd", write_page_checksum=True
                ) as writer,
            ):
                for table in tables:
                    writer.write_table(table)
            _sync(draft)
            return draft.replace(self._path / name)
        finally:
            draft.unlink(missing_ok=True)


def _row_groups(paths: Sequence[Path]) -> Iterator[pa.Table]:
    group: list[pa.Table] = []
    size = 0
    for path in paths:
        with pq.ParquetFile(path) as file:
            group.append(file.read(use_threads=False))
        size += group[-1].nbytes
        if size >= _ROW_GROUP_BYTES or path is paths[-1]:
            yield pa.concat_tables(group)
            group, size = [], 0


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

"""One Parquet file of a recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adapters.files.recordings.schema import LABEL_KEY, VERSION, Label, Stamp
from adapters.files.source import Span
from adapters.files.text import UnknownFormatError
from bot.domain.errors import BadInputError

_BATCH_ROWS: Final = 4096


class Piece:
    def __init__(self, path: Path) -> None:
        self.path = path
        # A recorder at work deletes its parts when it merges them.
        self._content = path.read_bytes() if path.name.endswith(".part.parquet") else None
        path.stat()
        with self.opened() as file:
            self.label = self._label_of(file.schema_arrow.metadata or {})
            self.end_row: int = self.label.first_row + file.metadata.num_rows
            times = pc.min_max(file.read(["time"], use_threads=False)["time"]).as_py()
        self.span = Span(times["min"], times["max"])

    def follows(self, other: "Piece") -> bool:
        return self.label.run == other.label.run and self.label.first_row == other.end_row

    def rows(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        with self.opened() as file:
            for group in range(file.num_row_groups):
                yield from file.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        source = pa.BufferReader(self._content) if self._content else self.path
        try:
            with pq.ParquetFile(source, page_checksum_verification=True) as file:
                yield file
        except (pa.ArrowException, OSError, msgspec.DecodeError) as error:
            cause = str(error).partition("\n")[0][:100]
            raise BadInputError(
                f"{self.path} is damaged ({cause}). Copy it again, or move it out of the folder."
            ) from None

    def _label_of(self, metadata: dict[bytes, bytes]) -> Label:
        if LABEL_KEY not in metadata:
            raise UnknownFormatError(
                f"{self.path} is Parquet, but no recording of perpmaker's. Convert it to CSV."
            )
        version = msgspec.json.decode(metadata[LABEL_KEY], type=Stamp).version
        if version != VERSION:
            raise BadInputError(
                f"{self.path} is a recording of format {version}, and this perpmaker reads "
                f"format {VERSION}. Upgrade perpmaker."
            )
        return msgspec.json.decode(metadata[LABEL_KEY], type=Label)

"""The `recorder` service: queues what it is given, and writes it from a thread of its own."""

import threading
import time
from collections import deque
from itertools import count
from pathlib import Path
from typing import Final

from adapters.files.recordings.schema import Header
from adapters.files.recordings.writer import RunWriter
from bot.domain.errors import RunError
from bot.ports import Recordable

_WRITE_EVERY_S: Final = 1.0
_MOST_AT_ONCE: Final = 50_000
# While the disk fails, the oldest beyond this many are lost.
_MOST_QUEUED: Final = 500_000


class ParquetRecorder:
    def __init__(self, folder: Path, header: bytes = b"", most_queued: int = _MOST_QUEUED) -> None:
        self.failure: str | None = None
        self._folder = folder
        self._writer = RunWriter(folder)
        self._rows = count()
        self._queue: deque[tuple[int, Recordable]] = deque(maxlen=most_queued)
        self._long_queue = most_queued // 2
        # Taken from the queue, and not on disk yet.
        self._held: list[tuple[int, Recordable]] = []
        self._written = 0
        self._last_failure = "the disk was too slow"
        self._closing = threading.Event()
        if header:
            self.record(Header(header))
        self._thread = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self._thread.start()

    def record(self, item: Recordable) -> None:
        self._queue.append((next(self._rows), item))

    def catch_up(self) -> None:
        while len(self._queue) > self._long_queue and not self.failure:
            time.sleep(_WRITE_EVERY_S / 20)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._thread.join()
        if lost := next(self._rows) - self._written:
            raise RunError(
                f"{lost:,} events are missing from the recording in {self._folder}: "
                f"{self._last_failure}. The rest can be used."
            )

    def _keep_writing(self) -> None:
        while not self._closing.wait(_WRITE_EVERY_S):
            self._write(last=False)
        self._write(last=True)

    def _write(self, *, last: bool) -> None:
        try:
            self._write_queue()
            while self._queue and (last or len(self._queue) >= _MOST_AT_ONCE):
                self._write_queue()
            if last:
                self._writer.rotate()
        # Whatever goes wrong here must not end the thread in silence, nor stop the trading.
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            self.failure = self._last_failure = f"cannot write in {self._folder} ({cause})"
        else:
            self.failure = None

    def _write_queue(self) -> None:
        held, queue = self._held, self._queue
        held += [queue.popleft() for _ in range(min(len(queue), _MOST_AT_ONCE - len(held)))]
        while held:
            first = held[0][0]
            unbroken = [item for at, (row, item) in enumerate(held, first) if row == at]
            self._writer.append(first, unbroken)
            self._written += len(unbroken)
            del held[: len(unbroken)]

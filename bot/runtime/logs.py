"""Log lines are masked and written by a thread, so that a full pipe never stalls the loop."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any, Final, NoReturn

import structlog
from structlog.typing import EventDict

from bot.runtime.secrets import mask

Line = dict[str, Any]
Writer = Callable[[Line], None]

MAX_QUEUED: Final = 10_000
_LONGEST_TEXT: Final = 8_000
_FLUSH_S: Final = 2.0
_LEADING_KEYS: Final = ("time", "level", "event")
_RENDER: Final = structlog.processors.JSONRenderer()

log = structlog.get_logger()


def write_json_line(line: Line) -> None:
    # Not through `sys.stderr`: a thread stuck in there holds a lock that exiting needs.
    data = f"{_RENDER(None, '', line)!s}\n".encode()
    while data:
        data = data[os.write(sys.stderr.fileno(), data) :]


@contextmanager
def logging_to(write: Writer, level: str, **labels: str) -> Iterator[None]:
    """Every line carries `labels`. Libraries' warnings and errors take the same way."""
    sink = _Sink(write, labels)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso", key="time"),
            structlog.processors.format_exc_info,
            sink.take,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    # Libraries stay at warning whatever our level: their debug lines hold whole requests.
    bridge = _Bridge(logging.WARNING)
    logging.getLogger().addHandler(bridge)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(bridge)
        sink.close()


class _Sink:
    def __init__(self, write: Writer, labels: dict[str, str]) -> None:
        self._write = write
        self._labels = labels
        self._queue: SimpleQueue[Line | None] = SimpleQueue()
        self._dropped = 0
        self._thread = Thread(target=self._drain, name="logs", daemon=True)
        self._thread.start()

    def take(self, _logger: object, _method: str, line: EventDict) -> NoReturn:
        if self._queue.qsize() >= MAX_QUEUED:
            self._dropped += 1
        else:
            if self._dropped:
                line["lines_dropped"], self._dropped = self._dropped, 0
            self._queue.put(dict(line))
        raise structlog.DropEvent

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_FLUSH_S)

    def _drain(self) -> None:
        while (line := self._queue.get()) is not None:
            leading = {key: line[key] for key in _LEADING_KEYS}
            with suppress(OSError, ValueError):
                self._write(_masked(leading | self._labels | line))


def _masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _masked(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, int | float):
        return value
    return mask(str(value))[-_LONGEST_TEXT:]


class _Bridge(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write = log.error if record.levelno >= logging.ERROR else log.warning
        write("library", logger=record.name, detail=record.getMessage(), exc_info=record.exc_info)

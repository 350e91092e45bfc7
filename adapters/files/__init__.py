"""Recorded market data: readers that know a file by its content, and the recorder."""

from adapters.files.tapes import FileTapes

TAPES = FileTapes()

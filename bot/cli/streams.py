"""Standard streams that never stop a command, whoever reads them."""

import io
import sys
from typing import Any


class _Outlet(io.FileIO):
    """Once its reader has left, as `head` does, what is written is dropped."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def harden_streams() -> None:
    """A command then finishes its work, and its exit code tells of that work alone."""
    for name in ("stdout", "stderr"):
        if stream := getattr(sys, name):
            outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(outlet, stream.encoding, "replace", line_buffering=True)
            setattr(sys, name, text)

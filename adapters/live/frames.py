"""Splits a websocket's bytes into frames, so that plain data frames can skip the library's parser.

That parser costs a cancel more than decoding the frame does. It still gets the handshake, and all
that is not a whole message in one frame: pings, closes, fragments, and whatever it will refuse.
"""

from collections.abc import Callable
from typing import Final

LARGEST_FRAME: Final = 2 * 2**20

# The first byte of a final text frame, and of a final binary one.
_WHOLE_MESSAGE: Final = (0x81, 0x82)
# Values of the second byte that announce a length of two or eight bytes. Higher ones are masked.
_SHORT: Final = 126
_LONG: Final = 127


class FrameSplitter:
    def __init__(
        self, on_message: Callable[[bytes], None], on_other: Callable[[bytes], None]
    ) -> None:
        self._on_message = on_message
        self._on_other = on_other
        self._rest = bytearray()
        self._needed = 0

    def take(self, data: bytes) -> None:
        """The first bytes ever given must begin a frame."""
        if self._rest:
            self._rest += data
            if len(self._rest) < self._needed:
                return
            data, self._rest = bytes(self._rest), bytearray()
        at, available = 0, len(data)
        while at < available:
            start = end = at + 2
            if start <= available:
                size = data[at + 1]
                if size in (_SHORT, _LONG):
                    start += 2 if size == _SHORT else 8
                    size = int.from_bytes(data[at + 2 : start]) if start <= available else 0
                if data[at + 1] > _LONG or size > LARGEST_FRAME:
                    self._on_other(data[at:])
                    return
                end = start + size
            if end > available:
                self._rest, self._needed = bytearray(data[at:]), end - at
                return
            if data[at] in _WHOLE_MESSAGE:
                self._on_message(data[start:end])
            else:
                self._on_other(data[at:end])
            at = end

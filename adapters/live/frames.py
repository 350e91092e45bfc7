"""Reads and writes a websocket's plain data frames, which so skip the library's general code.

That code costs a cancel more than decoding the frame does. It still gets the handshake, and all
that is not a whole message in one frame: pings, closes, fragments, and whatever it will refuse.
"""

from collections.abc import Callable
from os import urandom
from typing import Final

try:
    from websockets.speedups import apply_mask
except ImportError:
    from websockets.utils import apply_mask

LARGEST_FRAME: Final = 2 * 2**20

# The first byte of a final text frame, and of a final binary one.
_TEXT: Final = 0x81
_WHOLE_MESSAGE: Final = (_TEXT, 0x82)
# Values of the second byte that announce a length of two or eight bytes. Higher ones are masked.
_SHORT: Final = 126
_LONG: Final = 127
_MASKED: Final = 0x80


def text_frame(message: bytes) -> bytes:
    """As a client must send it: under a mask that nobody can foresee."""
    size, mask = len(message), urandom(4)
    if size < _SHORT:
        head = bytes((_TEXT, _MASKED | size))
    elif size < 2**16:
        head = bytes((_TEXT, _MASKED | _SHORT)) + size.to_bytes(2)
    else:
        head = bytes((_TEXT, _MASKED | _LONG)) + size.to_bytes(8)
    return head + mask + apply_mask(message, mask)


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

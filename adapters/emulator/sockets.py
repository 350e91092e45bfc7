"""One client's websocket: what it listens to, and the frames waiting to go out."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Final

import msgspec
from aiohttp import WSMsgType, web

from adapters.emulator.limits import meter

# A venue drops a reader that falls this far behind.
_BACKLOG_FRAMES: Final = 10_000


def encode(message: object) -> bytes:
    return message if isinstance(message, bytes) else msgspec.json.encode(message)


class Client:
    def __init__(self, request: web.BaseRequest, socket: web.WebSocketResponse) -> None:
        self.path = request.path
        self.query: Mapping[str, str] = request.query
        self.topics: set[str] = set()
        self.logged_in = False
        self._last_sent = monotonic()
        self.inbound = meter(10, 1)
        self._socket = socket
        self._transport = request.transport
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue(_BACKLOG_FRAMES)

    @property
    def quiet_s(self) -> float:
        return monotonic() - self._last_sent

    def send(self, message: object) -> None:
        self._last_sent = monotonic()
        try:
            self._outbox.put_nowait(encode(message))
        except asyncio.QueueFull:
            self.drop()

    def drop(self) -> None:
        """Cut the connection with no closing handshake."""
        if self._transport is not None:
            self._transport.abort()

    async def write(self) -> None:
        with suppress(ConnectionError):
            while True:
                await self._socket.send_frame(await self._outbox.get(), WSMsgType.TEXT)

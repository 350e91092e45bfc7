"""The daemon's end of the control socket."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Final

from msgspec import DecodeError, json

from bot.domain.errors import BadInputError, PerpmakerError
from bot.runtime.control.protocol import SOCKET_NAME, Answer, Question, socket_address
from bot.runtime.secrets import mask

Respond = Callable[[Question], Awaitable[dict[str, Any]]]

_ASK_WITHIN_S: Final = 5.0


@contextmanager
def control_socket(state_dir: Path) -> Iterator[socket.socket]:
    """The caller holds the folder's lock, so a socket found there is a dead daemon's."""
    path = state_dir / SOCKET_NAME
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            path.unlink(missing_ok=True)
            with socket_address(state_dir) as address:
                listener.bind(address)
            # Nobody can connect before `listen`, so nobody slips in ahead of this.
            path.chmod(0o600)
        except OSError as error:
            raise BadInputError(
                f"cannot make the control socket {path}: {error.strerror}. Give --state-dir a "
                "folder on a local disk."
            ) from None
        listener.listen()
        try:
            yield listener
        finally:
            with suppress(OSError):
                path.unlink()


async def serve_control(listener: socket.socket, respond: Respond) -> None:
    with closing(await asyncio.start_unix_server(partial(_attend, respond), sock=listener)):
        await asyncio.Future()


async def _attend(
    respond: Respond, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    hangups = (OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError)
    with closing(writer), suppress(*hangups):
        line = await asyncio.wait_for(reader.readuntil(b"\n"), _ASK_WITHIN_S)
        writer.write(json.encode(await _answer(respond, line)) + b"\n")
        await writer.drain()


async def _answer(respond: Respond, line: bytes) -> Answer:
    try:
        return Answer(await respond(json.decode(line, type=Question)))
    except (DecodeError, UnicodeDecodeError):
        return Answer(
            error="the daemon does not know this request. Use its own version.", exit_code=2
        )
    except PerpmakerError as error:
        return Answer(error=mask(str(error)), exit_code=error.exit_code)

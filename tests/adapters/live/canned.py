"""A loopback server that gives fixed replies, for real captures and for broken HTTP."""

import gzip
import json
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

from aiohttp import web

from tests.support import shared_path


def lines(name):
    path = shared_path(f"data/frames/{name}")
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode().splitlines()


def captured(name):
    return json.loads("".join(lines(name)))


def now_ms():
    return time.time_ns() // 10**6


@asynccontextmanager
async def canned(name, answer, frames=lambda message: (), tls=None):
    """`answer(path, params)` gives a body. `frames(message)` answers what a socket sends."""

    async def handle(request):
        if "Upgrade" not in request.headers:
            params = await request.json() if request.can_read_body else request.query
            reply = web.json_response(answer(request.path, params))
            reply.enable_compression()
            reply.enable_chunked_encoding()
            return reply
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            for frame in frames(message.data):
                await socket.send_str(frame)
        return socket

    runner = web.ServerRunner(web.Server(handle), shutdown_timeout=0.05)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    host = f"{'s' if tls else ''}://127.0.0.1:{runner.addresses[0][1]}"
    try:
        yield SimpleNamespace(
            name=name, rest_url=f"http{host}", ws_url=f"ws{host}", symbol="", keys={}
        )
    finally:
        await runner.cleanup()

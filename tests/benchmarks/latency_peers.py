"""The clients that tick_to_cancel.py times beside the daemon. Each runs in a process of its own.

python latency_peers.py floor|ccxt ADDRESSES_AS_JSON
"""

import asyncio
import json
import sys
from contextlib import suppress
from types import SimpleNamespace

import msgspec
import uvloop
from websockets.asyncio.client import connect

THRESHOLD = 2e-4


class Top(msgspec.Struct):
    serial: int = msgspec.field(name="u")
    bid: float = msgspec.field(name="b")
    ask: float = msgspec.field(name="a")


class Frame(msgspec.Struct):
    data: Top | None = None


async def floor(dex, cex):
    """The least that Python can do: an unsigned cancel for every frame, so it never goes cold."""
    decode, encode = msgspec.json.Decoder(Frame, strict=False).decode, msgspec.json.encode
    async with (
        connect(f"{cex.ws_url}/public/stream", compression=None, proxy=None) as feed,
        connect(f"{dex.ws_url}/ws", compression=None, proxy=None) as orders,
    ):
        await feed.send('{"method":"SUBSCRIBE","params":["ethusdt@bookTicker"],"id":1}')
        while True:
            if top := decode(await feed.recv(decode=False)).data:
                params = {"symbol": "ETHUSDT", "orderId": top.serial}
                await orders.send(encode({"method": "order.cancel", "params": params}), text=True)


async def ccxt_loop(dex, cex):
    """Stock ccxt, with its throttle off: watch the best prices, and cancel on a move."""
    from ccxt import OrderNotFound

    from tests.adapters.emulator.clients import client_id, client_of

    feed, account = client_of(cex, {}), client_of(dex, dex.credentials)
    await account.load_markets()
    cancel = account.cancel_order_ws if dex.name == "hyperliquid" else account.cancel_order
    quoted = 0.0
    while True:
        top = (await feed.watch_bids_asks([cex.symbol]))[cex.symbol]
        mid = (top["bid"] + top["ask"]) / 2
        if abs(mid - quoted) > THRESHOLD * mid:
            quoted = mid
            with suppress(OrderNotFound, TimeoutError):
                async with asyncio.timeout(1):
                    await cancel("1", dex.symbol, {"clientOrderId": client_id(1)})


async def main(kind, *legs):
    await {"floor": floor, "ccxt": ccxt_loop}[kind](*(SimpleNamespace(**leg) for leg in legs))


if __name__ == "__main__":
    with suppress(asyncio.CancelledError):
        uvloop.run(main(sys.argv[1], *json.loads(sys.argv[2])))

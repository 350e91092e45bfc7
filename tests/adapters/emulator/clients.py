"""Plain ccxt and plain sockets, pointed at an emulated venue."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import ccxt.pro
import websockets

from adapters.emulator import Emulator
from tests.emulation import PATIENCE_S

TRADED = ("aster", "hyperliquid", "binanceusdm", "bybit")
OPTIONS = {
    "aster": {"defaultType": "swap", "builderFee": False},
    "hyperliquid": {"fetchMarkets": {"types": ["swap"]}, "builderFee": False, "refSet": True},
    "binanceusdm": {"fetchCurrencies": False},
    "bybit": {"fetchMarkets": {"types": ["linear"]}},
    "lighter": {},
}


def client_id(number):
    return f"0x{number:032x}"


def _pointed(urls, venue):
    if isinstance(urls, dict):
        return {key: _pointed(each, venue) for key, each in urls.items()}
    scheme, host, path = re.fullmatch(r"(\w+)://([^/]+)(.*)", urls).groups()
    if scheme.startswith("http"):
        return venue.rest_url + path
    # ccxt tells Aster's futures from its spot by this word in the address.
    return venue.ws_url + "/fstream" * host.startswith("fstream.aster") + path


def credentials(venue):
    server = venue.server
    if venue.name == "aster":
        # Stock ccxt takes the account from the key, so it needs the main wallet's.
        return {"privateKey": server.account.key}
    if venue.name == "hyperliquid":
        return {"walletAddress": server.account.address, "privateKey": server.api_wallet.key}
    if venue.name == "lighter":
        return {}
    return {"apiKey": server.api_key.key, "secret": server.api_key.secret}


def client_of(venue, keys):
    name = venue.name
    settings = {"enableRateLimit": False, "options": OPTIONS[name], "timeout": PATIENCE_S * 1000}
    client = getattr(ccxt.pro, name)(settings | keys)
    client.urls["api"] = _pointed(client.urls["api"], venue)
    if name == "hyperliquid":
        client.handle_builder_fee_approval = lambda: asyncio.sleep(0, False)
    client.timeout_on_exit = 0
    return client


@asynccontextmanager
async def emulated(name, **arguments):
    leg = "cex" if name in ("binanceusdm", "bybit") else "dex"
    async with Emulator(**{leg: name}, **arguments) as emulator:
        yield getattr(emulator, leg)


@asynccontextmanager
async def connected(name, **arguments):
    """An emulated venue, and a ccxt client of it with its markets loaded."""
    async with emulated(name, **arguments) as venue:
        client = client_of(venue, credentials(venue))
        try:
            await client.load_markets()
            yield venue, client
        finally:
            await client.close()


async def quote(venue, client, number=1, side="buy", price=1990, size=0.1, **params):
    post_only = {"timeInForce": "GTX"} if venue.name == "aster" else {"postOnly": True}
    params = post_only | {"clientOrderId": client_id(number)} | params
    return await client.create_order(venue.symbol, "limit", side, size, price, params)


async def hedge(venue, client, side="sell", price=1990, size=0.1, **params):
    params = {"timeInForce": "IOC"} | params
    return await client.create_order(venue.symbol, "limit", side, size, price, params)


class Socket:
    def __init__(self, connection):
        self.connection = connection

    async def send(self, **message):
        await self.connection.send(json.dumps(message))

    async def next(self, wanted=lambda frame: True):
        async with asyncio.timeout(PATIENCE_S):
            while not wanted(frame := json.loads(await self.connection.recv())):
                pass
        return frame


@asynccontextmanager
async def socket_to(venue, path):
    async with websockets.connect(venue.ws_url + path, proxy=None, close_timeout=0.1) as connection:
        yield Socket(connection)


def skip(venue, seconds, wall=True, stop=False):
    """Move the venue's timers on, and its time of day unless `wall` is off. `stop` halts both."""
    exchange = venue.exchange
    clock, now = exchange.clock, exchange.clock()
    exchange.clock = lambda: (now if stop else clock()) + seconds * 10**9
    if not wall:
        venue.faults.clock_skew_ms -= seconds * 1000

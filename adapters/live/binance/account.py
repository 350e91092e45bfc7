"""What is Binance's alone: API keys, and where their rights are read."""

from collections.abc import Awaitable, Sequence
from functools import partial
from typing import Final

import msgspec

from adapters.live import findings
from adapters.live.api_key import ApiKey
from adapters.live.binance.client import RECEIVE_WINDOW_MS, BinanceClient
from adapters.live.binance.futures import FuturesAccount, limits
from adapters.live.contract import Action
from adapters.live.failures import FAILURES, VenueError
from adapters.live.http import Pool, Reply
from adapters.live.order_socket import OrderSocket
from adapters.live.values import Json, nanoseconds
from bot.domain.commands import Request
from bot.domain.limits import Capabilities
from bot.domain.units import MILLISECOND
from bot.ports import Finding

_WALLET_ORIGIN: Final = "https://api.binance.com"
_ORDER_ORIGINS: Final = {
    BinanceClient.main: "wss://ws-fapi.binance.com",
    BinanceClient.test: "wss://testnet.binancefuture.com",
}
_ORDER_PATH: Final = "/ws-fapi/v1?returnRateLimits=false"
_ORDER_METHODS: Final = {"POST": "order.place", "DELETE": "order.cancel"}
_EVENTS: Final = ("ORDER_TRADE_UPDATE", "ACCOUNT_CONFIG_UPDATE", "listenKeyExpired")


class BinanceAccount(FuturesAccount):
    venue_capabilities = Capabilities(
        dead_man=True,
        dead_man_by_market=True,
        limits=limits(place_weight=0, orders=[Request.PLACE]),
        request_lifetime_s=RECEIVE_WINDOW_MS / 1000 + 1,
        book_shows_our_orders=True,
        immediate_lifetime_s=1.0,
    )
    # Without a list of events the socket may open and stay silent.
    stream_path = "/private/ws?listenKey={key}&events=" + "/".join(_EVENTS)
    settings_path = "symbolConfig"
    brackets_path = "leverageBracket"
    funds_path = "account"

    def __init__(self, client: BinanceClient) -> None:
        client.api_key = ApiKey(client.context, "BINANCEUSDM")
        client.secrets = client.api_key.secrets
        super().__init__(client, client.api_key.name)
        if self.quotes_by_socket:
            origin = _ORDER_ORIGINS.get(client.origins)
            self.order_socket = OrderSocket(client, _ORDER_PATH, self._unwrap, origin=origin)

    def can_batch(self, batch: Sequence[Action], action: Action) -> bool:
        """The socket has no batches."""
        by_socket = self.order_socket and self.order_socket.is_ready
        return not by_socket and super().can_batch(batch, action)

    def send_quote(self, method: str, params: dict[str, object]) -> Awaitable[Json]:
        if not (self.order_socket and self.order_socket.is_ready):
            return super().send_quote(method, params)
        return self.order_socket.ask(partial(self._request, _ORDER_METHODS[method], params))

    def _request(self, method: str, params: dict[str, object], request_id: str) -> Json:
        """Each is signed by itself: logging the socket in needs an Ed25519 key."""
        key, now_ms = self.client.api_key, self.client.venue_now() // MILLISECOND
        params = params | {"apiKey": key.name, "timestamp": now_ms, "recvWindow": RECEIVE_WINDOW_MS}
        signature = key.sign("&".join([f"{name}={params[name]}" for name in sorted(params)]))
        return {"id": request_id, "method": method, "params": params | {"signature": signature}}

    def _unwrap(self, frame: bytes) -> tuple[object, Reply]:
        message, headers = msgspec.json.decode(frame), {}
        body = message.get("error") or message["result"]
        if until_ms := body.get("data", {}).get("retryAfter"):
            wait_s = self.client.seconds_until(nanoseconds(until_ms))
            headers["Retry-After"] = f"{max(wait_s, 0):.1f}"
        return message["id"], Reply(int(message["status"]), headers, msgspec.json.encode(body))

    async def examine_key(self) -> list[Finding]:
        """The rights are kept on Binance's spot host, which the test network lacks."""
        client = self.client
        origin = _WALLET_ORIGIN if client.origins == client.main else client.origins.rest
        pool = Pool(origin, self.context.settings.proxy_url, self.context.tap)
        try:
            connection = await pool.connect()
            pool.write(connection, client.sign("GET", "/sapi/v1/account/apiRestrictions", {}))
            rights = client.result(await pool.read(connection))
            trades, withdraws = rights["enableFutures"], rights["enableWithdrawals"]
        except FAILURES as error:
            cause = error if isinstance(error, VenueError) else "did not list them"
            return [findings.unknown_key("Binance", str(cause))]
        finally:
            pool.close()
        return [findings.key(trades=trades, withdraws=withdraws)]

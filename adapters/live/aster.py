"""Aster: Binance's protocol, signed by an API wallet."""

import asyncio
from decimal import Decimal
from typing import ClassVar, Final
from urllib.parse import quote

import msgspec

from adapters.live import findings
from adapters.live.adapter import Adapter
from adapters.live.binance.client import BinanceClient
from adapters.live.binance.feed import LEVELS, MARK, TOP, TRADES, BinanceFeed
from adapters.live.binance.futures import FuturesAccount, limits
from adapters.live.failures import VenueError
from adapters.live.http import ANSWER_WITHIN_S, FORM, HttpRequest
from adapters.live.markets import Market
from adapters.live.settings import Origins
from adapters.live.values import Json
from adapters.live.wallet import Wallet, keccak
from bot.domain.commands import Request
from bot.domain.limits import Capabilities
from bot.domain.units import MILLISECOND
from bot.ports import Finding

_MAIN_CHAIN: Final = 1666
_TEST_CHAIN: Final = 714
_MICROSECOND: Final = 1000
_MESSAGE_TYPE: Final = keccak(b"Message(string msg)")
_ESCAPED_BYTES: Final = tuple(quote(bytes([byte]), safe="") for byte in range(256))


def _form_value(value: object) -> str:
    """As `quote` would write it, which takes a cancel several times as long."""
    written = msgspec.json.encode(value) if isinstance(value, list) else str(value).encode()
    return written.decode("latin-1").translate(_ESCAPED_BYTES)


class AsterClient(BinanceClient):
    """ccxt is never given the key: with one, it approves a builder's fee as it loads markets."""

    name = "aster"
    title = "Aster"
    main = Origins("https://fapi.asterdex.com", "wss://fstream.asterdex.com")
    test = Origins("https://fapi.asterdex-testnet.com", "wss://fstream.asterdex-testnet.com")
    base_fees_bp = (0.0, 4.0)
    root = "/fapi/v3"

    wallet: Wallet

    def signed(self, method: str, path: str, **params: object) -> "asyncio.Task[Json]":
        return self.send(lambda: self.sign(method, path, params), path)

    def sign(self, method: str, path: str, params: dict[str, object]) -> HttpRequest:
        wallet = self.wallet
        form = f"nonce={self.nonce(_MICROSECOND)}&user={wallet.account}&signer={wallet.address}"
        form += "".join([f"&{name}={_form_value(value)}" for name, value in params.items()])
        r, s, v = wallet.sign(_MESSAGE_TYPE + keccak(form.encode()))
        form += f"&signature=0x{r}{s}{v:X}"
        if method == "GET":
            return HttpRequest(method, f"{self.root}/{path}?{form}")
        return HttpRequest(method, f"{self.root}/{path}", FORM, form.encode())


class AsterFeed(BinanceFeed):
    paths: ClassVar[dict[str, tuple[str, ...]]] = {"/stream": (TOP, LEVELS, TRADES, MARK)}


class AsterAccount(FuturesAccount):
    venue_capabilities = Capabilities(
        dead_man=True,
        # Whether cancels count as orders is not documented, so they are budgeted as if they did.
        limits=limits(place_weight=1, orders=[Request.PLACE, Request.CANCEL]),
        # A nonce may be good for 60 s, but the pool stops trying to deliver a request after this.
        request_lifetime_s=ANSWER_WITHIN_S + 1,
        book_shows_our_orders=True,
    )
    stream_path = "/ws/{key}"
    settings_path = "positionRisk"

    def __init__(self, client: AsterClient) -> None:
        chain = _TEST_CHAIN if client.context.settings.testnet else _MAIN_CHAIN
        self._wallet = client.wallet = Wallet(
            client.context, "ASTER", "AsterSignTransaction", chain
        )
        super().__init__(client)

    def fee_paid(self, market: Market, commission: Decimal, maker: bool) -> Decimal:
        """Aster's samples show a paid fee with either sign, so the account's rate decides."""
        is_rebate = maker and self.fees[market.pair].maker_bp < 0
        return -abs(commission) if is_rebate else abs(commission)

    async def examine_key(self) -> list[Finding]:
        if self._wallet.address == self._wallet.account:
            return [findings.key(trades=True, withdraws=True)]
        try:
            agents = await self.client.signed("GET", "agent")
        except VenueError:
            agents = []
        for agent in agents:
            if agent["agentAddress"].lower() == self._wallet.address:
                ends = agent.get("expired")
                lasts_ns = ends * MILLISECOND - self.client.venue_now() if ends else None
                trades, withdraws = agent["canPerpTrade"], agent["canWithdraw"]
                return [findings.key(trades=trades, withdraws=withdraws, lasts_ns=lasts_ns)]
        cure = "See on Aster's site that it may trade perpetuals, and may not withdraw."
        return [Finding("key", "warning", "it is accepted, but its rights are unknown", cure)]


ADAPTER = Adapter(AsterClient, AsterFeed, AsterAccount, AsterAccount.venue_capabilities)

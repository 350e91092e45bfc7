"""Aster: Binance's protocol, signed by an API wallet."""

from collections.abc import Coroutine
from contextlib import suppress
from decimal import Decimal
from itertools import count
from typing import Any, ClassVar, Final

from adapters.live import findings
from adapters.live.account import Cap
from adapters.live.adapter import Adapter
from adapters.live.binance.client import BinanceClient, as_form
from adapters.live.binance.feed import LEVELS, MARK, TOP, TRADES, BinanceFeed
from adapters.live.binance.futures import FuturesAccount, limits
from adapters.live.failures import FAILURES
from adapters.live.http import ANSWER_WITHIN_S, FORM, HttpRequest
from adapters.live.markets import Market
from adapters.live.settings import Origins, WalletSettings
from adapters.live.values import amount
from adapters.live.wallet import Wallet, keccak
from adapters.live.warmer import Quote, Warmer
from bot.domain.commands import Request
from bot.domain.limits import Capabilities
from bot.domain.units import MILLISECOND
from bot.ports import Finding

_MAIN_CHAIN: Final = 1666
_TEST_CHAIN: Final = 714
_MICROSECOND: Final = 1000
_MESSAGE_TYPE: Final = keccak(b"Message(string msg)")
# Each read of one market's room weighs 50.
_ROOM_EVERY_S: Final = 120.0


class AsterClient(BinanceClient):
    name = "aster"
    title = "Aster"
    main = Origins("https://fapi.asterdex.com", "wss://fstream.asterdex.com")
    test = Origins("https://fapi.asterdex-testnet.com", "wss://fstream.asterdex-testnet.com")
    base_fees_bp = (0.0, 4.0)
    root = "/fapi/v3"

    wallet: Wallet

    def sign(
        self, method: str, path: str, params: dict[str, object], *, dry: bool = False
    ) -> HttpRequest:
        wallet, nonce = self.wallet, self.last_nonce if dry else self.nonce(_MICROSECOND)
        head = f"nonce={nonce}&user={wallet.account}&signer={wallet.address}"
        form = f"{head}&{as_form(params)}" if params else head
        r, s, v = wallet.sign(_MESSAGE_TYPE + keccak(form.encode()), dry=dry)
        form += f"&signature=0x{r}{s}{v:X}"
        if method == "GET":
            return HttpRequest(method, f"{self.root}/{path}?{form}")
        return HttpRequest(method, f"{self.root}/{path}", FORM, form.encode())

    def dry_run(self, quote: Quote) -> None:
        symbol = self.markets[quote.pair].id
        self.sign(
            "DELETE", "order", {"symbol": symbol, "origClientOrderId": quote.client_id}, dry=True
        )


class AsterFeed(BinanceFeed):
    paths: ClassVar[dict[str, tuple[str, ...]]] = {"/stream": (TOP, LEVELS, TRADES, MARK)}


class AsterAccount(FuturesAccount):
    venue_capabilities = Capabilities(
        dead_man=True,
        dead_man_by_market=True,
        # Whether cancels count as orders is not documented, so they are budgeted as if they did.
        limits=limits(place_weight=1, orders=[Request.PLACE, Request.CANCEL]),
        # A nonce may be good for 60 s, but the pool stops trying to deliver a request after this.
        request_lifetime_s=ANSWER_WITHIN_S + 1,
        book_shows_our_orders=True,
    )
    stream_path = "/ws/{key}"
    settings_path = "positionRisk"
    brackets_path = "leverageBrackets"
    # `account` leaves out the other assets of a Multi-Assets account.
    funds_path = "accountWithJoinMargin"

    def __init__(self, client: AsterClient) -> None:
        chain = _TEST_CHAIN if client.context.settings.testnet else _MAIN_CHAIN
        self._wallet = client.wallet = Wallet(
            client.context, "ASTER", "AsterSignTransaction", chain
        )
        super().__init__(client, self._wallet.account)
        self._turns = count()
        if self.context.settings.warm_signer:
            self.warmer = Warmer(client.dry_run)

    async def prepare(self) -> None:
        await super().prepare()
        if self.has_few_markets:
            with suppress(*FAILURES):
                await self.fetch_account(0)
                for _ in self.by_id:
                    await self._report_room()

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [*super().upkeep(), self.client.every(_ROOM_EVERY_S, self._report_room)]

    async def _report_room(self) -> None:
        """What the cap on open interest leaves in the next market, at our leverage."""
        if not (traded := self.client.traded_markets):
            return
        market = traded[next(self._turns) % len(traded)]
        pair, leverage = market.pair, int(self.leverages[market.pair])
        path = "remainingOpenableNotionalValue"
        room = amount((await self.client.public(path, symbol=market.id, leverage=leverage))[path])
        held = abs(self.positions[pair].size) * self.marks[market.id] / market.multiplier
        most_usd = None if room < 0 else float(round(held + room))
        self.report_cap(pair, "open interest", Cap(most_usd, "the venue's cap on open interest"))

    def fee_paid(self, market: Market, commission: Decimal, maker: bool) -> Decimal:
        """Aster's samples show a paid fee with either sign, so the account's rate decides."""
        is_rebate = maker and self.fees_in(market).maker_bp < 0
        return -abs(commission) if is_rebate else abs(commission)

    async def examine_key(self) -> list[Finding]:
        if self._wallet.address == self._wallet.account:
            return [findings.key(trades=True, withdraws=True)]
        with suppress(*FAILURES):
            for agent in await self.client.signed("GET", "agent"):
                if agent["agentAddress"].lower() == self._wallet.address:
                    ends = int(agent.get("expired") or 0)
                    lasts_ns = ends * MILLISECOND - self.client.venue_now() if ends > 0 else None
                    trades, withdraws = agent["canPerpTrade"], agent["canWithdraw"]
                    return [findings.key(trades=trades, withdraws=withdraws, lasts_ns=lasts_ns)]
        return [findings.unknown_key("Aster")]


ADAPTER = Adapter(
    AsterClient, AsterFeed, AsterAccount, AsterAccount.venue_capabilities, WalletSettings
)

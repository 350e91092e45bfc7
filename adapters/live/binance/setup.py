"""The modes, leverage, fees and funds of an account on Binance USD-M or Aster."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from decimal import Decimal
from typing import Any, ClassVar, Final

from adapters.live import findings
from adapters.live.binance import holdings
from adapters.live.binance.client import BinanceClient
from adapters.live.contract import Fees
from adapters.live.failures import FAILURES
from adapters.live.markets import Market
from adapters.live.terms import Terms, TermsAccount
from adapters.live.values import Json, amount, in_bp, plain, positive
from bot.ports import Finding

_MARKS_EVERY_S: Final = 600.0
# A market's fees weigh 20, and are never urgent enough to hold up the look-up of a fill.
_FEES_APART_S: Final = 20.0


class FuturesSetup(TermsAccount[BinanceClient]):
    # Where the markets' leverage and margin mode, their brackets, and the funds are read.
    settings_path: ClassVar[str]
    brackets_path: ClassVar[str]
    funds_path: ClassVar[str]

    bracket_codes = (-2027,)
    # The account may only reduce, or Aster's open interest is at its cap.
    full_codes = (-4087, -4088, -4189, -4400, -5018)
    forbidden_codes = (-4411,)
    no_balance_cure = "Move funds to the futures wallet of an account without Portfolio Margin."

    def __init__(self, client: BinanceClient, identity: str) -> None:
        super().__init__(client, identity)
        # All by the market's name on the wire.
        self.marks: dict[str, Decimal] = {}
        self._settings: dict[str, Json] = {}
        self._brackets: dict[str, Json] = {}
        self._pools_assets = False

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        marks = self.client.every(_MARKS_EVERY_S, self._load_marks)
        return [*super().upkeep(), marks, self._report_own_fees()]

    async def examine_account(self) -> list[Finding]:
        signed = self.client.signed
        two_sided = (await signed("GET", "positionSide/dual"))["dualSidePosition"]
        if self.currencies != {"USDT"}:
            self._pools_assets = (await signed("GET", "multiAssetsMargin"))["multiAssetsMargin"]
        await self.fetch_funds()
        await self._load_marks()
        return [findings.position_mode(one_way=not two_sided)]

    async def read_funds(self) -> tuple[Decimal, Decimal] | None:
        funds = await self.client.signed("GET", self.funds_path)
        return holdings.equity_and_free(funds, self.currencies, pooled=self._pools_assets)

    async def _load_marks(self) -> None:
        rows = await self.client.by_symbol("premiumIndex")
        self.marks = {symbol: amount(row.get("markPrice") or 0) for symbol, row in rows.items()}

    # Each market's terms.

    async def load_terms(self) -> None:
        """All markets weigh no more than one, but their reply is long."""
        signed, which = self.client.signed, self.only_symbol
        self._settings = holdings.rows_by_symbol(await signed("GET", self.settings_path, **which))
        self._brackets = holdings.rows_by_symbol(await signed("GET", self.brackets_path, **which))

    async def fetch_terms(self, market: Market) -> Terms:
        setting = self._settings.get(market.id, {})
        tiers = self._brackets.get(market.id, {}).get("brackets") or []
        if tiers and (margin := tiers[0].get("maintMarginRatio")):
            self.client.host.maintenance_margins[market.id] = float(positive(margin))
        return Terms(
            leverage=float(amount(setting.get("leverage") or 0)),
            brackets=holdings.brackets(tiers),
            isolated=str(setting.get("marginType")).lower() == "isolated",
            most_usd=min(float(setting.get("maxNotionalValue") or 0), 1e15) or None,
        )

    async def try_order(self, market: Market) -> None:
        if mark := self.marks.get(market.id):
            price, size = market.trial_order(self.client.rules(market.row), mark)
            terms = {"side": "BUY", "type": "LIMIT", "timeInForce": "IOC"}
            await self._paced("order/test", symbol=market.id, **terms, quantity=size, price=price)

    async def set_leverage(self, market: Market, leverage: int) -> None:
        await self._paced("leverage", symbol=market.id, leverage=leverage)

    async def _paced(self, path: str, **params: object) -> None:
        if not self.client.is_starting:
            await self.client.host.pace(1)
        await self.client.signed("POST", path, **params)

    async def add_margin(self, market: Market, amount_usd: Decimal) -> None:
        usd = plain(round(amount_usd, 4))
        await self.client.signed("POST", "positionMargin", symbol=market.id, amount=usd, type=1)

    # Fees.

    def fees_in(self, market: Market) -> Fees:
        return self.fees.get(market.pair) or Fees(*self.client.base_fees_bp)

    async def fetch_fees(self) -> dict[str, Fees]:
        """A start with many markets takes the first one's for all, until each has been read."""
        markets, fees = self.client.markets, {}
        for pair, market in markets.items():
            if not self.client.is_starting:
                if self.context.is_watched(pair):
                    continue
                await asyncio.sleep(_FEES_APART_S)
            rates = await self.client.signed("GET", "commissionRate", symbol=market.id) or {}
            maker, taker = rates.get("makerCommissionRate"), rates.get("takerCommissionRate")
            if not {maker, taker} & {"", None}:
                fees[pair] = Fees(in_bp(maker), in_bp(taker))
                # A check, which reports no caps, has the time to read them all.
                if self.client.is_starting and self.reported_caps and not self.has_few_markets:
                    return dict.fromkeys(markets, fees[pair])
        return self.fees | fees

    async def _report_own_fees(self) -> None:
        read: set[str] = set()
        while not self.has_few_markets:
            if not (traded := {market.pair for market in self.client.traded_markets}) <= read:
                with suppress(*FAILURES):
                    await self.report_fees()
                    read |= traded
            await asyncio.sleep(_FEES_APART_S)

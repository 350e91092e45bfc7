"""The modes, key, leverage, fees and funds of a Bybit account."""

from datetime import datetime
from decimal import Decimal
from typing import Final

from adapters.live import findings
from adapters.live.api_key import ApiKey
from adapters.live.bybit import reports
from adapters.live.bybit.client import LINEAR, BybitClient
from adapters.live.caps import Bracket
from adapters.live.contract import Fees
from adapters.live.failures import RefusedError
from adapters.live.host import Pace
from adapters.live.markets import Market
from adapters.live.terms import Terms, TermsAccount
from adapters.live.values import Json, amount, in_bp, plain, positive
from bot.domain.units import to_ns
from bot.ports import Finding

# The tightest limit of any endpoint that is read in a loop is five a second.
_PACED_PER_SECOND: Final = 4
_MARKETS_PER_SECOND: Final = 5
_LEVERAGE_UNCHANGED: Final = 110043


class BybitSetup(TermsAccount[BybitClient]):
    bracket_codes = (110016, 110090)
    # The position is at its share of the open interest, or may only be reduced.
    full_codes = (110021, 110023, 110042)
    # The key's list of symbols, and the agreements for metals, oil and stocks.
    forbidden_codes = (10029, 110123, 110125, 110126)
    no_balance_cure = "Move funds to a Unified Trading Account, and use that account's key."

    def __init__(self, client: BybitClient) -> None:
        client.api_key = ApiKey(client.context, "BYBIT")
        client.secrets = client.api_key.secrets
        super().__init__(client, client.api_key.name)
        self._pace = Pace(_PACED_PER_SECOND, 1.1)
        self._market_pace = Pace(_MARKETS_PER_SECOND, 1.1)
        self._margin_mode = ""

    @property
    def is_isolated(self) -> bool:
        return self._margin_mode == "ISOLATED_MARGIN"

    async def _get(self, path: str, **params: object) -> Json:
        return (await self.client.signed("GET", path, **params))["result"]

    async def _post(self, path: str, market: Market, **params: object) -> None:
        await self.client.signed("POST", path, category=LINEAR, symbol=market.id, **params)

    async def examine_account(self) -> list[Finding]:
        await self.load_terms()
        await self.fetch_funds()
        allowed = self.context.settings.allow_isolated
        rows = await self._positions_in(next(iter(self.by_id.values())))
        return [
            findings.position_mode(one_way=not any(row.get("positionIdx") for row in rows)),
            findings.margin_mode("", cross=not self.is_isolated, allowed=allowed),
        ]

    async def examine_key(self) -> list[Finding]:
        key = await self._get("user/query-api")
        if not (rights := key.get("permissions")):
            return [findings.unknown_key("Bybit")]
        lasts_ns = None
        # A key that is tied to an IP address never expires, and is dated 1970.
        if (key.get("expiredAt") or "") > "2000":
            ends_at = to_ns(datetime.fromisoformat(key["expiredAt"]).timestamp())
            lasts_ns = ends_at - self.client.venue_now()
        # `Derivatives` proves nothing: every key of a unified account has it.
        trades = "Order" in (rights.get("ContractTrade") or ()) and not key.get("readOnly")
        withdraws = "Withdraw" in (rights.get("Wallet") or ())
        return [findings.key(trades=trades, withdraws=withdraws, lasts_ns=lasts_ns)]

    async def read_funds(self) -> tuple[Decimal, Decimal] | None:
        wallets = (await self._get("account/wallet-balance", accountType="UNIFIED"))["list"]
        return reports.funds((wallets or [{}])[0], self.currencies, isolated=self.is_isolated)

    async def fetch_fees(self) -> dict[str, Fees]:
        rows = (await self._get("account/fee-rate", category=LINEAR, **self.only_symbol))[
            "list"
        ] or ()
        return {
            market.pair: Fees(in_bp(row["makerFeeRate"]), in_bp(row["takerFeeRate"]))
            for row in rows
            if (market := self.by_id.get(row["symbol"]))
            and not {row["makerFeeRate"], row["takerFeeRate"]} & {"", None}
        }

    # Each market's terms.

    async def load_terms(self) -> None:
        self._margin_mode = (await self._get("account/info"))["marginMode"]

    async def _positions_in(self, market: Market) -> list[Json]:
        """A market that was never traded may have no row."""
        return (await self._get("position/list", category=LINEAR, symbol=market.id))["list"] or []

    async def fetch_terms(self, market: Market) -> Terms:
        await self._market_pace.acquire()
        rows = await self._positions_in(market)
        brackets = await self.client.fetch_risk_limits(market)
        if not brackets and (most := market.row.get("leverageFilter", {}).get("maxLeverage")):
            brackets = [Bracket(float(positive(most)), 1e15)]
        leverage = float(amount((rows and rows[0].get("leverage")) or 0))
        return Terms(
            leverage=None if self._margin_mode == "PORTFOLIO_MARGIN" else leverage,
            brackets=brackets,
            isolated=self.is_isolated,
            most_usd=0 if any(row.get("isReduceOnly") for row in rows) else None,
            two_sided=any(row.get("positionIdx") for row in rows),
        )

    async def try_order(self, market: Market) -> None:
        tickers = (await self.client.public("tickers", symbol=market.id))["list"]
        if mark := amount((tickers and tickers[0].get("markPrice")) or 0):
            price, size = market.trial_order(self.client.rules(market.row), mark)
            terms = {"side": "Buy", "orderType": "Limit", "timeInForce": "IOC", "positionIdx": 0}
            await self._post("order/pre-check", market, **terms, qty=size, price=price)

    async def set_leverage(self, market: Market, leverage: int) -> None:
        both = {"buyLeverage": str(leverage), "sellLeverage": str(leverage)}
        try:
            await self._post("position/set-leverage", market, **both)
        except RefusedError as refused:
            if refused.code != _LEVERAGE_UNCHANGED:
                raise

    async def add_margin(self, market: Market, amount_usd: Decimal) -> None:
        margin = plain(round(amount_usd, 4))
        await self._post("position/add-margin", market, margin=margin, positionIdx=0)

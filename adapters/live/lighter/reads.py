"""What is read of a Lighter account."""

from collections.abc import Awaitable
from decimal import Decimal
from typing import Final

from adapters.live import findings
from adapters.live.contract import Fees
from adapters.live.failures import RefusedError, UnfitAccountError
from adapters.live.lighter import reports
from adapters.live.lighter.client import LighterClient
from adapters.live.lighter.orders import Orders, Version
from adapters.live.lighter.tiers import TIERS
from adapters.live.lighter.transactions import Signer
from adapters.live.markets import Market
from adapters.live.settings import table_of
from adapters.live.shared_read import SharedRead
from adapters.live.terms import Terms, TermsAccount
from adapters.live.values import Json, amount, nanoseconds, positive, text
from bot.domain import events
from bot.domain.events import Fill, FundingPaid, OrderUpdate, Reason, Transfer
from bot.domain.units import HOUR, SECOND, ZERO
from bot.ports import Finding

# Margin fractions of markets are in ten-thousandths, and those of positions in per cent.
MARGIN_TICKS: Final = 10_000
# The venue allows eight hours. A token is replaced after one, so a stream has this less an hour.
TOKEN_LIFE: Final = 7 * HOUR
_ALL_KEYS: Final = 255
_PAGE: Final = 100
_ISOLATED: Final = 1
_TRANSFERS: Final = {"deposit": "deposits", "withdraw": "withdraws", "transfer": "transfers"}


class AccountReads(TermsAccount[LighterClient]):
    venue_capabilities = TIERS["standard"].capabilities
    bracket_codes = forbidden_codes = ()
    full_codes = (21612,)
    no_balance_cure = "Deposit USDC, and move it to the perpetuals side."

    def __init__(self, client: LighterClient) -> None:
        self.signer = Signer(client.context)
        self.orders = Orders()
        # The highest nonce that the key is known to have used.
        self.last_nonce = 0
        self._token, self._token_made = "", 0
        self._account: Json = {}
        self._limits: Json = None
        super().__init__(client, str(self.signer.account))

    async def load(self) -> None:
        """The tier decides what the later reads weigh."""
        await super().load()
        signer, weigh = self.signer, self.client.weigh
        query = {"account_index": signer.account, "api_key_index": _ALL_KEYS}
        listed = (await self.client.get("apikeys", "", **query))["api_keys"] or ()
        public = signer.key.public.hex()
        key = next((k for k in listed if k["public_key"].lower().endswith(public)), None)
        if key is None:
            cure = "Make one on Lighter's API keys page, and check the account's index."
            raise UnfitAccountError(f"lists no key of this account like {signer.key_name}", cure)
        signer.slot, self.last_nonce = int(key["api_key_index"]), int(key.get("nonce") or 0)
        self._limits = await self.ask("accountLimits")
        self.client.tier = TIERS.get(str(self._limits.get("user_tier")).lower(), TIERS["standard"])
        self.venue_capabilities = self.client.tier.capabilities
        self._resting = SharedRead(self.client, weigh("accountActiveOrders"), self._all_resting)
        self._trades = SharedRead(self.client, weigh("trades"), self._all_trades)

    def token(self) -> str:
        if abs((now := self.client.venue_now()) - self._token_made) > HOUR:
            self._token, self._token_made = self.signer.token((now + TOKEN_LIFE) // SECOND), now
        return self._token

    def ask(self, endpoint: str, **params: object) -> Awaitable[Json]:
        return self.client.get(endpoint, self.token(), account_index=self.signer.account, **params)

    # Examining.

    async def examine_access(self) -> list[Finding]:
        """`load` has found the key, and read with it."""
        return []

    async def examine_account(self) -> list[Finding]:
        tier, table = self.client.tier, table_of(self.leg)
        detail = f"{tier.name}: cancels wait {tier.maker_delay_s * 1000:g} ms"
        found = [Finding("tier", "ok", detail), findings.position_mode(one_way=True)]
        if tier.name != self.context.settings.tier:
            cure = f'Set {table}.tier = "{tier.name}", so that paper runs and backtests match.'
            found[0] = Finding("tier", "warning", detail, cure)
        return found

    async def examine_key(self) -> list[Finding]:
        key = "it can trade, and its withdrawals go only to the account's own wallet"
        switch = "it takes 5 minutes to fire, at the least"
        cure = "Run `perpmaker watchdog` beside the daemon."
        return [Finding("key", "ok", key), Finding("dead-man switch", "warning", switch, cure)]

    async def fetch_fees(self) -> dict[str, Fees]:
        limits, self._limits = self._limits or await self.ask("accountLimits"), None
        ticks = [limits.get(f"current_{role}_fee_tick") for role in ("maker", "taker")]
        rates = (
            usual if told is None else float(amount(told) * 10_000 / reports.FEE_TICKS)
            for told, usual in zip(ticks, self.client.tier.fees_bp, strict=True)
        )
        return dict.fromkeys(self.client.markets, Fees(*rates))

    async def load_terms(self) -> None:
        index = self.signer.account
        (self._account,) = (
            await self.client.get("account", self.token(), by="index", value=index)
        )["accounts"]

    def _rows(self) -> dict[str, Json]:
        """By market. One that the account has never touched has none."""
        return {text(row["market_id"]): row for row in self._account["positions"] or ()}

    async def fetch_terms(self, market: Market) -> Terms:
        return self._terms(market, self._rows().get(market.id) or {})

    def _terms(self, market: Market, row: Json) -> Terms:
        fraction = amount(row.get("initial_margin_fraction") or 0) * MARGIN_TICKS / 100
        fraction = positive(fraction or market.row["default_initial_margin_fraction"])
        usual = (market.row.get("market_config") or {}).get("market_margin_mode")
        isolated = _ISOLATED in (usual, row.get("margin_mode"))
        most = MARGIN_TICKS / (market.row.get("min_initial_margin_fraction") or 1)
        return Terms(round(float(MARGIN_TICKS / fraction), 1), (), isolated, most_leverage=most)

    async def try_order(self, market: Market) -> None:
        """The venue has no test order, and no market that needs an agreement."""

    # Orders and history.

    def report(self, market: Market, version: Version) -> OrderUpdate:
        return reports.order_update(self.stamp(), market, version)

    async def look_up(self, versions: list[Version]) -> list[Json]:
        indexes = ",".join(dict.fromkeys(str(each.index) for each in versions))
        return list((await self.ask("accountOrders", client_order_indexes=indexes))["orders"] or ())

    async def fetch_order(self, market: Market, client_id: str) -> OrderUpdate:
        version = self.orders.find(client_id)
        rows = await self.look_up([version]) if version else []
        for row in rows:
            for told in self.orders.take(market, row):
                self.context.emit(self.report(market, told))
        if not (version and rows and version.status):
            raise RefusedError(Reason.UNKNOWN_ORDER, "knows no such order")
        return self.report(market, version)

    async def fetch_open_orders(self, market: Market) -> list[events.RestingOrder]:
        rows = await self._resting.rows()
        here = [row for row in rows if text(row["market_index"]) == market.id]
        self.orders_elsewhere = len(rows) - len(here)
        return [reports.resting_order(market, row, self.orders.of(row)) for row in here]

    async def _all_resting(self, _since: int) -> list[Json]:
        """The venue writes an empty list as null."""
        return list((await self.ask("accountActiveOrders"))["orders"] or ())

    def fills(self, market: Market, row: Json) -> list[Fill]:
        return list(reports.fills(self.stamp(), market, row, self.signer.account, self.orders))

    async def fetch_fills(self, market: Market, since: int) -> list[Fill]:
        rows = [row for row in await self._trades.rows(since) if reports.time_of(row) >= since]
        here = {row["trade_id"]: row for row in rows if text(row["market_id"]) == market.id}
        return [fill for _, row in sorted(here.items()) for fill in self.fills(market, row)]

    def _all_trades(self, since: int) -> Awaitable[list[Json]]:
        limit = min(self.page_size or _PAGE, _PAGE)
        return self._history("trades", "trades", since, sort_by="timestamp", limit=limit)

    async def fetch_payments(self, since: int) -> list[FundingPaid | Transfer]:
        paid: list[FundingPaid | Transfer] = []
        for row in await self._history("positionFunding", "position_fundings", since, limit=_PAGE):
            if market := self.by_id.get(text(row["market_id"])):
                name = f"{market.id}-{text(row['funding_id'])}"
                head = *self.stamp(), market.pair, reports.time_of(row), name
                paid.append(FundingPaid(*head, amount(row["change"])))
        if not self._account:
            await self.load_terms()
        account, unified = self.signer.account, bool(self._account.get("account_trading_mode"))
        for kind, key in _TRANSFERS.items():
            owner = {"l1_address": self._account["l1_address"]} if kind == "deposit" else {}
            for row in await self._history(f"{kind}/history", key, since, **owner):
                if moved := reports.transfer(self.stamp(), kind, row, account, unified=unified):
                    paid.append(moved)
        return paid

    async def _history(self, endpoint: str, key: str, since: int, **params: object) -> list[Json]:
        """Pages run from the newest back."""
        rows: list[Json] = []
        while True:
            reply = await self.ask(endpoint, **params)
            page = list(reply.get(key) or ())
            rows += [row for row in page if reports.time_of(row) >= since]
            cursor = reply.get("next_cursor") or reply.get("cursor")
            if not (page and cursor) or reports.time_of(page[-1]) < since:
                return rows
            if cursor == params.get("cursor"):
                raise ValueError("the same page again")
            params["cursor"] = cursor
            await self.client.host.pace(self.client.weigh(endpoint))

    # The account.

    async def read_funds(self) -> tuple[Decimal, Decimal] | None:
        equity, free = (self._account.get(x) for x in ("total_asset_value", "available_balance"))
        return (amount(equity), max(amount(free), ZERO)) if equity and free else None

    async def fetch_account(self, request_id: int) -> events.AccountReport:
        """Its clock may be a second from ours, and a time that is too early is the safe one."""
        asked_at = self.client.venue_now() - SECOND
        await self.load_terms()
        rows, changed_us = self._rows(), self._account.get("transaction_time") or 0
        positions = {
            pair: self._position(market, rows.pop(market.id, {}))
            for pair, market in self.client.markets.items()
        }
        others = {text(row["symbol"]): size for row in rows.values() if (size := _size(row))}
        head = *self.stamp(), request_id, max(asked_at, nanoseconds(changed_us // 1000))
        return events.AccountReport(*head, positions, *await self.fetch_funds(), others)

    def _position(self, market: Market, row: Json) -> events.Position:
        margin = None
        if self._terms(market, row).isolated:
            margin = amount(row.get("allocated_margin") or 0) + amount(
                row.get("unrealized_pnl") or 0
            )
        size = _size(row) * market.unit if row else ZERO
        return market.position(size, row.get("liquidation_price"), margin)


def _size(row: Json) -> Decimal:
    size = amount(row["position"])
    return abs(size) * {1: 1, -1: -1}[row["sign"]] if size else ZERO

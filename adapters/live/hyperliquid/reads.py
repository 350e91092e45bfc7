"""What is read of a Hyperliquid account. Reads name the address, and are never signed."""

from abc import abstractmethod
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Final, NamedTuple

from adapters.live import findings, history
from adapters.live.account import Account
from adapters.live.contract import Fees
from adapters.live.failures import UNREADABLE, RefusedError
from adapters.live.hyperliquid import builders, reports
from adapters.live.hyperliquid.actions import Signer
from adapters.live.hyperliquid.client import HISTORY_WEIGHT, LATE_NS, READ_WEIGHT, HyperliquidClient
from adapters.live.hyperliquid.cloids import Cloids
from adapters.live.hyperliquid.terms import Setting, Terms
from adapters.live.markets import Market
from adapters.live.order_ids import unknown_owner
from adapters.live.settings import table_of
from adapters.live.shared_read import SharedRead
from adapters.live.values import Json, amount, in_bp, nanoseconds, text
from bot.domain import events
from bot.domain.errors import BadInputError
from bot.domain.events import Fill, FundingPaid, OrderUpdate, Reason, Transfer
from bot.domain.units import MILLISECOND, ZERO
from bot.ports import Finding, LiveContext

MORE_ACTIONS: Final = (
    "Each dollar traded on the account earns one action, by hand too. Or buy them, at 0.0005 USDC "
    "each, with Hyperliquid's reserveRequestWeight action"
)

# About where the engine begins to ration them.
_FEW_ACTIONS: Final = 2700
_DEAD_MAN_VOLUME_USD: Final = 1_000_000
# The documented page of every history. That of fills is said elsewhere to be longer.
_PAGE: Final = 500
_LONGEST_PAGE_OF_FILLS: Final = 2000
_ROWS_PER_WEIGHT: Final = 20
# Equity that falls below this share at once may only have moved, with the account's mode.
_SUSPECT_SHARE: Final = Decimal("0.9")


class Usage(NamedTuple):
    actions_left: float
    ever_traded_usd: float


def _refuse_a_mixture(context: LiveContext) -> None:
    """The engine knows one balance for each venue."""
    symbols = {builders.builder_of(symbol): symbol for symbol in context.symbols.values()}
    if len(symbols) > 1:
        raise BadInputError(
            f"[{table_of(context.leg)}] trades {' and '.join(symbols.values())}, whose margin is "
            "kept apart. Give each builder a venue of its own, on its own sub-account."
        )


class AccountReads(Account[HyperliquidClient]):
    def __init__(self, client: HyperliquidClient) -> None:
        _refuse_a_mixture(client.context)
        self.signer = Signer(client.context)
        self.user = self.signer.vault or self.signer.wallet.account
        self.order_ids = Cloids()
        self._signs = False
        self._mode: Json = None
        # On a builder's exchange: the orders on Hyperliquid's own, as of the start.
        self._orders_on_own = 0
        self._key_lasts_ns: int | None = None
        self._last_equity = ZERO
        self._open_orders = SharedRead(client, READ_WEIGHT, self._all_open_orders)
        self._fills = SharedRead(client, HISTORY_WEIGHT, self._all_fills)
        super().__init__(client, self.user)
        self.terms = Terms(self, self.user, self.apply)

    @property
    def _dex(self) -> builders.Dex:
        return self.client.dexes[0]

    @property
    def _collateral(self) -> str:
        return str(next(iter(self.client.markets.values())).row["collateral"])

    @property
    def _unified(self) -> bool:
        return self._mode in ("unifiedAccount", "portfolioMargin")

    def ask(self, kind: str, **params: object) -> Awaitable[Json]:
        return self.client.info(kind, user=self.user, **params)

    @abstractmethod
    async def apply(self, market: Market, setting: Setting) -> None: ...

    async def _list(self, kind: str, **params: object) -> list[Json]:
        return reports.rows(await self.ask(kind, **params))

    async def examine(self, *, at_length: bool = True) -> list[Finding]:
        """The stream tells every pair's leverage, where a read would weigh 20 for each."""
        found = [*await self.examine_access(), findings.position_mode(one_way=True)]
        await self._learn_where_funds_are()
        if self._dex.name:
            found += await self._examine_for_builder()
        await self.stream.open()
        await self.terms.learn(read_the_rest=at_length)
        return found + [f for m in self.client.markets.values() for f in self.terms.examine(m)]

    async def _learn_where_funds_are(self) -> None:
        self._mode = await self.ask("userAbstraction")

    async def _examine_for_builder(self) -> list[Finding]:
        self._orders_on_own = len(await self._list("frontendOpenOrders"))
        if self._mode == "dexAbstraction":
            detail = "DEX abstraction moves collateral unasked, so no balance can be trusted"
            cure = "Choose the Unified or the Standard account mode on Hyperliquid's site."
            return [Finding("account mode", "failed", detail, cure)]
        where = "the spot balance" if self._unified else f"{self._dex.name}'s own balance"
        return [Finding("account mode", "ok", f"the margin is the {self._collateral} in {where}")]

    async def examine_access(self) -> list[Finding]:
        """With a wrong address every read would succeed, and show another account, or none."""
        wallet = self.signer.wallet
        self._signs = await self._is_listed_agent() or await self._has_a_role()
        if not self._signs:
            detail = f"{wallet.key_name} is not the key of an API wallet of this account"
            cure = "Approve it on Hyperliquid's API page, and give the main account's address."
            return [Finding("API wallet", "failed", detail, cure)]
        if (
            self._key_lasts_ns is not None
            and self._key_lasts_ns <= 0
            and not self.context.emergency
        ):
            cure = f"Approve a new one on Hyperliquid's API page, and put it in {wallet.key_name}."
            return [Finding("API wallet", "failed", "it has expired", cure)]
        if self.signer.vault and not await self._is_ours(self.signer.vault):
            detail = "it is neither a vault that this account leads nor a sub-account of it"
            cure = "Copy the address from Hyperliquid's site, or leave the setting out."
            return [Finding("vault_address", "failed", detail, cure)]
        return [Finding("API wallet", "ok", "it signs for this account")]

    async def _is_listed_agent(self) -> bool:
        """The list weighs a third of what a role does, but holds only wallets with a name."""
        wallet = self.signer.wallet
        for agent in await self.client.info("extraAgents", user=wallet.account) or ():
            if agent and (agent.get("address") or "").lower() == wallet.address:
                if until := agent.get("validUntil"):
                    self._key_lasts_ns = nanoseconds(until) - self.client.venue_now()
                return True
        return False

    async def _has_a_role(self) -> bool:
        wallet = self.signer.wallet
        role = await self.client.info("userRole", user=wallet.address)
        signs_for = role["data"]["user"].lower() if role["role"] == "agent" else wallet.address
        return bool(signs_for == wallet.account and role["role"] != "missing")

    async def _is_ours(self, address: str) -> bool:
        role, account = await self.client.info("userRole", user=address), self.signer.wallet.account
        if role["role"] == "vault":
            vault = await self.client.info("vaultDetails", vaultAddress=address)
            return bool(vault["leader"].lower() == account)
        return bool(role["role"] == "subAccount" and role["data"]["master"].lower() == account)

    async def examine_key(self) -> list[Finding]:
        withdraws = self.signer.wallet.address == self.signer.wallet.account
        key = findings.key(trades=self._signs, withdraws=withdraws, lasts_ns=self._key_lasts_ns)
        return [key, *await self._examine_usage()]

    async def _examine_usage(self) -> list[Finding]:
        if (usage := await self.fetch_usage()) is None:
            return [Finding("action allowance", "warning", "not told", "Check again later.")]
        left, traded_usd = usage
        found = []
        if left < _FEW_ACTIONS:
            detail = f"{left:,.0f} actions left, so requotes will be slow"
            found.append(Finding("action allowance", "warning", detail, f"{MORE_ACTIONS}."))
        else:
            detail = f"{left:,.0f} actions left, and one more for each dollar traded"
            found.append(Finding("action allowance", "ok", detail))
        if traded_usd < _DEAD_MAN_VOLUME_USD:
            detail = f"locked until ${_DEAD_MAN_VOLUME_USD:,} is traded (${traded_usd:,.0f} so far)"
            cure = "Run `perpmaker watchdog` beside the daemon."
            found.append(Finding("dead-man switch", "warning", detail, cure))
        return found

    async def fetch_usage(self) -> Usage | None:
        """None if it is blank. The engine then goes on by its own count."""
        limit = await self.ask("userRateLimit")
        with suppress(*UNREADABLE):
            left = amount(limit["nRequestsCap"]) - amount(limit["nRequestsUsed"])
            left += amount(limit.get("nRequestsSurplus") or 0)
            return Usage(max(float(left), 0.0), float(amount(limit.get("cumVlm") or 0)))
        return None

    async def fetch_fees(self) -> dict[str, Fees]:
        """Blank rates change nothing: the last known stand, or those of the configuration."""
        fees = await self.ask("userFees")
        with suppress(*UNREADABLE):
            rates, markets = (in_bp(fees["userAddRate"]), in_bp(fees["userCrossRate"])), self.by_id
            return {m.pair: Fees(*builders.scaled_fees(m.row, *rates)) for m in markets.values()}
        return {}

    def update(self, market: Market, report: Json) -> OrderUpdate:
        client_id = self.order_ids.owner(market.pair, report["order"]) or ""
        return reports.order_update(self.stamp(), market, report, client_id)

    async def fetch_order(self, market: Market, client_id: str) -> OrderUpdate:
        found = await self.ask("orderStatus", oid=self.order_ids.look_up_by(client_id))
        if found["status"] == "unknownOid":
            raise RefusedError(Reason.UNKNOWN_ORDER, "knows no such order")
        return self.update(market, found["order"])

    async def fetch_open_orders(self, market: Market) -> list[events.RestingOrder]:
        orders = await self._open_orders.rows()
        self.orders_elsewhere = sum(each["coin"] != market.id for each in orders)
        self.orders_elsewhere += self._orders_on_own
        return [
            reports.resting_order(market, each, self.order_ids.owner(market.pair, each) or "")
            for each in orders
            if reports.coin(each) == market.id
        ]

    def _all_open_orders(self, _since: int) -> Awaitable[Json]:
        return self._list("frontendOpenOrders", **self._dex.query)

    async def owned_fill(self, market: Market, row: Json) -> Fill:
        if (client_id := self.order_ids.owner(market.pair, row)) is None:
            await self.client.host.pace(2)
            found = await self.ask("orderStatus", oid=row["oid"])
            if found["status"] == "unknownOid":
                chain_now = self.client.venue_now() - self.client.lag_ns
                client_id = unknown_owner(nanoseconds(row["time"]), chain_now)
            else:
                client_id = self.order_ids.owner(market.pair, found["order"]["order"]) or ""
            self.order_ids.note(market.pair, text(row["oid"]), client_id)
        return reports.fill(self.stamp(), market, row, client_id)

    async def fetch_fills(self, market: Market, since: int) -> list[Fill]:
        return [
            await self.owned_fill(market, row)
            for row in await self._fills.rows(since)
            if row["coin"] == market.id and row["time"] >= since // MILLISECOND
        ]

    def _all_fills(self, since: int) -> Awaitable[Json]:
        def name(row: Json) -> Hashable:
            return reports.coin(row), reports.trade_id(row)

        return self._history("userFillsByTime", since, name, _LONGEST_PAGE_OF_FILLS)

    async def fetch_payments(self, since: int) -> list[FundingPaid | Transfer]:
        def name(row: Json) -> str:
            return f"{text(row['delta'].get('coin') or row.get('hash') or '')}-{text(row['time'])}"

        paid: list[FundingPaid | Transfer] = []
        for row in await self._history("userFunding", since, name):
            if market := self.by_id.get(reports.coin(row["delta"])):
                time, usd = nanoseconds(row["time"]), amount(row["delta"]["usdc"])
                paid.append(FundingPaid(*self.stamp(), market.pair, time, name(row), usd))
        for row in await self._history("userNonFundingLedgerUpdates", since, name):
            funds = self.user, self._dex.name, self._collateral
            if usd := reports.transferred(row["delta"], *funds, unified=self._unified):
                paid.append(Transfer(*self.stamp(), nanoseconds(row["time"]), name(row), usd))
        return paid

    async def _history(
        self, kind: str, since: int, identity: Callable[[Json], Hashable], largest: int = _PAGE
    ) -> Json:
        pace = partial(self.client.host.pace, READ_WEIGHT + _PAGE // _ROWS_PER_WEIGHT)
        return await history.pages(
            lambda start: self._list(kind, startTime=start),
            since // MILLISECOND,
            (kind == "userFillsByTime" and self.page_size) or _PAGE,
            identity,
            pace,
            largest,
        )

    async def fetch_account(self, request_id: int) -> events.AccountReport:
        state = await self.ask("clearinghouseState", **self._dex.query)
        listed = (each["position"] for each in reports.rows(state["assetPositions"]))
        held = {reports.coin(row): row for row in listed}
        positions = {
            pair: self._position(market, held.get(market.id))
            for pair, market in self.client.markets.items()
        }
        others: dict[str, Decimal] = {}
        for coin in held.keys() - self.by_id.keys():
            if size := amount(held[coin].get("szi") or 0):
                others[coin] = size
        equity, used = await self._equity_and_used(state)
        if equity < self._last_equity * _SUSPECT_SHARE:
            await self._learn_where_funds_are()
            equity, used = await self._equity_and_used(state)
        self._last_equity = equity
        held_at = nanoseconds(state["time"]) if state.get("time") else self._chain_time_before()
        funds = equity, max(equity - used, ZERO)
        return events.AccountReport(*self.stamp(), request_id, held_at, positions, *funds, others)

    def _chain_time_before(self) -> int:
        """Too early is safe: a fill from before a report's time is taken to be in it."""
        return self.client.venue_now() - self.client.lag_ns - LATE_NS

    def _position(self, market: Market, row: Json) -> events.Position:
        """A flat market has no row. `marginUsed` includes an isolated position's open profit."""
        if row is None:
            return market.position(ZERO, None, ZERO if self.terms.is_isolated(market) else None)
        mode = (row.get("leverage") or {}).get("type")
        is_isolated = mode == "isolated" if mode else self.terms.is_isolated(market)
        margin = amount(row.get("marginUsed") or 0) if is_isolated else None
        return market.position(market.size(row["szi"]), row.get("liquidationPx"), margin)

    async def _equity_and_used(self, state: Json) -> tuple[Decimal, Decimal]:
        """A unified account's spot balance includes its open profit, and holds its margin."""
        if self._unified:
            balances = (await self.ask("spotClearinghouseState")).get("balances") or ()
            held: Json = next((b for b in balances if b["coin"] == self._collateral), {"total": 0})
            equity, used = held.get("total"), held.get("hold")
        else:
            summary = state.get("marginSummary") or {}
            equity, used = summary.get("accountValue"), summary.get("totalMarginUsed")
        if equity in (None, ""):
            cause = f"which may hold no {self._collateral} or be of another type"
            raise RefusedError(Reason.OTHER, f"gave no value for the account, {cause}")
        return amount(equity), amount(used or 0)

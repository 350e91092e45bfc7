"""What is read of an account through ccxt, in its unified structures alone."""

import re
from collections import OrderedDict
from decimal import Decimal
from typing import Final

from adapters.live import findings, history
from adapters.live.account import Account
from adapters.live.any_ccxt import fitness
from adapters.live.any_ccxt.client import CcxtClient
from adapters.live.contract import Fees
from adapters.live.failures import NoAnswerError, RefusedError, UnfitAccountError
from adapters.live.markets import Market
from adapters.live.order_ids import OrderIds, our_client_id, remember
from adapters.live.values import Json, amount, in_bp, nanoseconds, positive, text
from bot.domain import events
from bot.domain.events import Fill, FundingPaid, OrderStatus, OrderUpdate, Reason, Transfer
from bot.domain.sides import Side
from bot.domain.units import BP, DAY, HOUR, MILLISECOND, ZERO, to_decimal
from bot.ports import Finding

# The classes that are known to give funding with the opposite of ccxt's usual sign.
_FUNDING_IS_COST: Final = ("bybit", "bybitid")
_ENDED: Final = re.compile("closed|cancel|expire|reject", re.IGNORECASE)
_FILLS_PAGE: Final = 100
_FUNDING_PAGE: Final = 50
_LONGEST_SPAN_DAYS: Final = 7
_SIGNS: Final = {"long": 1, "short": -1}


class CcxtReads(Account[CcxtClient]):
    def __init__(self, client: CcxtClient) -> None:
        super().__init__(client, client.secrets[0] if client.secrets else client.context.leg)
        self.owners = OrderIds()
        # By client id. Not every class can name an order by that.
        self.order_ids: OrderedDict[str, str] = OrderedDict()
        self.leverages: dict[str, float] = {}

    # Settings.

    async def _if_told(self, method: str, market: Market) -> Json:
        """Empty where the exchange or its class has no such read."""
        try:
            return await self.client.ask(method, market.symbol) if self.client.can(method) else {}
        except RefusedError as refused:
            if refused.reason in (Reason.UNSUPPORTED, Reason.RULES):
                return {}
            raise

    async def examine(self) -> list[Finding]:
        markets = self.client.markets.values()
        await self._funds(ZERO)
        mode = await self._if_told("fetchPositionMode", next(iter(markets)))
        rows = await self._position_rows() if not mode else []
        found = [findings.position_mode(one_way=not any(x.get("hedged") for x in (mode, *rows)))]
        for market in self.client.traded_markets:
            found += await self._examine_market(market)
        if not self.client.can("fetchFundingHistory"):
            detail = "ccxt cannot read this exchange's, so it is missing from the books"
            found.append(Finding("funding", "warning", detail, "Add it from its statements."))
        return found

    async def _examine_market(self, market: Market) -> list[Finding]:
        pair, wanted, found = market.pair, self.context.leverage, []
        terms = await self._if_told("fetchLeverage", market)
        mode = terms if terms.get("marginMode") else await self._if_told("fetchMarginMode", market)
        if mode.get("marginMode") == "isolated":
            detail, cure = "isolated, which needs a native adapter", "Set it to Cross."
            found.append(Finding(f"{pair} margin mode", "failed", detail, cure))
        if current := terms.get("longLeverage"):
            self.leverages[pair] = current
            most = market.row["limits"].get("leverage", {}).get("max") or wanted
            found.append(findings.leverage(pair, wanted, current, most))
        if not (current and mode.get("marginMode")):
            cure = f"See on the exchange's site that it is cross, at {wanted:g}x or more."
            found.append(Finding(f"{pair} margin", "warning", "ccxt does not tell it", cure))
        return found

    async def fetch_fees(self) -> dict[str, Fees]:
        fees = {}
        for market in self.client.traded_markets:
            if not self.client.is_starting:
                await self.client.host.pace(20)
            rates = await self._if_told("fetchTradingFee", market)
            if None not in (rates.get("maker"), rates.get("taker")):
                fees[market.pair] = Fees(in_bp(rates["maker"]), in_bp(rates["taker"]))
        return fees

    # Orders.

    def note(self, market: Market, order_id: object, client_id: str) -> None:
        self.owners.note(market.pair, text(order_id), client_id)
        if client_id:
            remember(self.order_ids, client_id, text(order_id))

    def update_of(self, market: Market, order: Json) -> OrderUpdate:
        client_id = our_client_id(order["clientOrderId"])
        client_id = client_id or self.owners.get(market.pair, text(order["id"])) or ""
        self.note(market, order["id"], client_id)
        said = order["status"]
        filled = market.filled(order["filled"], is_new=said in ("open", "rejected"))
        if said == "open":
            status = OrderStatus.OPEN
        elif not _ENDED.search(said):
            raise ValueError("an unknown status")
        elif filled and filled >= market.size(order["amount"] or 0):
            status = OrderStatus.FILLED
        else:
            status = OrderStatus.REJECTED if said == "rejected" else OrderStatus.CANCELLED
        return OrderUpdate(*self.stamp(), market.pair, client_id, status, filled)

    async def find(self, market: Market, client_id: str, *ways: str) -> Json:
        """Looks for an order whose id at the exchange was never heard, in these lists."""
        for method in ways:
            for order in await self.client.ask(method, market.symbol):
                if our_client_id(order["clientOrderId"]) == client_id:
                    return order
        raise RefusedError(Reason.UNKNOWN_ORDER, "lists no such order")

    async def fetch_order(self, market: Market, client_id: str) -> OrderUpdate:
        if order_id := self.order_ids.get(client_id):
            return self.update_of(market, await self._order(market, order_id))
        ways = "fetchOpenOrders", *fitness.finished_orders(self.client.exchange)
        return self.update_of(market, await self.find(market, client_id, *ways))

    async def _order(self, market: Market, order_id: str) -> Json:
        """The usual look-up may reach only the latest orders."""
        try:
            return await self.client.ask("fetchOrder", order_id, market.symbol)
        except RefusedError as refused:
            if refused.reason is not Reason.UNKNOWN_ORDER or not self.client.can(
                "fetchClosedOrder"
            ):
                raise
        return await self.client.ask("fetchClosedOrder", order_id, market.symbol)

    async def fetch_open_orders(self, market: Market) -> list[events.RestingOrder]:
        most = fitness.feature(self.client.exchange, "fetchOpenOrders", "limit")
        # Only `certify` asks what else the account's switch would cancel.
        which = None if self.venue_capabilities.dead_man and self.context.tap else market.symbol
        listed = await self.client.ask("fetchOpenOrders", which, None, most)
        own = [order for order in listed if order["symbol"] == market.symbol]
        self.orders_elsewhere = len(listed) - len(own)
        return [self._resting(market, order) for order in own]

    def _resting(self, market: Market, order: Json) -> events.RestingOrder:
        name = self.update_of(market, order).client_id or text(order["id"])
        return market.resting_order(name, *map(order.get, ("side", "price", "amount", "filled")))

    # Histories.

    async def _history(self, method: str, market: Market, since: int, full: int) -> list[Json]:
        """Some exchanges page from the oldest row and some from the newest, and ccxt hides which.

        So after a full page, the times on both sides of it are asked for.
        """
        days = fitness.feature(self.client.exchange, "fetchMyTrades", "untilDays")
        span = min(days or _LONGEST_SPAN_DAYS, _LONGEST_SPAN_DAYS) * DAY - HOUR
        periods = list(history.spans(since, self.client.venue_now(), span))
        rows: dict[object, Json] = {}
        while periods:
            start, end = periods.pop()
            # A millisecond more at each end, in case the exchange leaves the ends out.
            until = {"until": end + 1} if end else {}
            page = await self.client.ask(method, market.symbol, start - 1, full, until)
            rows |= {(row["id"], row["timestamp"]): row for row in page}
            if len(page) >= full:
                first, last = (pick(row["timestamp"] for row in page) for pick in (min, max))
                if last <= start or (end and first >= end):
                    raise NoAnswerError("has more rows in one millisecond than a page holds")
                if first >= start:
                    periods.append((start, first))
                if not end or last <= end:
                    periods.append((last, end))
            if periods:
                await self.client.pause()
        return [row for row in rows.values() if row["timestamp"] >= since // MILLISECOND]

    async def fetch_fills(self, market: Market, since: int) -> list[Fill]:
        most = fitness.feature(self.client.exchange, "fetchMyTrades", "limit") or _FILLS_PAGE
        full = self.page_size or min(most, _FILLS_PAGE)
        trades = await self._history("fetchMyTrades", market, since, full)
        return [self.fill_of(market, each, await self.owner_of(market, each)) for each in trades]

    async def owner_of(self, market: Market, trade: Json) -> str:
        async def look_up() -> object:
            await self.client.host.pace(1)
            return (await self._order(market, order_id))["clientOrderId"]

        order_id, traded_at = text(trade["order"] or ""), nanoseconds(trade["timestamp"])
        now = self.client.venue_now
        return order_id and await self.owners.find_owner(
            market.pair, order_id, look_up, traded_at, now
        )

    def fill_of(self, market: Market, trade: Json, client_id: str) -> Fill:
        """ccxt's classes disagree on a fee's sign, even with themselves, so the rate decides it."""
        price, size = market.price(trade["price"]), market.size(positive(trade["amount"]))
        maker, fee = trade["takerOrMaker"] == "maker", trade["fee"] or {}
        listed = market.row["maker"] or 0, market.row["taker"] or 0
        rates = self.fees.get(market.pair) or Fees(*map(in_bp, listed))
        rate = to_decimal((rates.maker_bp if maker else rates.taker_bp) * BP)
        paid = price * size * rate
        if fee.get("cost") is not None and fee.get("currency") in (None, market.currency):
            paid = abs(amount(fee["cost"])) * (-1 if rate < 0 else 1)
        head = *self.stamp(), market.pair, nanoseconds(trade["timestamp"]), text(trade["id"])
        return Fill(*head, client_id, Side[trade["side"].upper()], price, size, paid, maker)

    async def fetch_payments(self, since: int) -> list[FundingPaid | Transfer]:
        """Funding alone: ccxt does not say which way a transfer went for this account."""
        is_cost = self.context.settings.funding_is_cost
        sign = -1 if (self.client.title in _FUNDING_IS_COST if is_cost is None else is_cost) else 1
        paid: list[FundingPaid | Transfer] = []
        markets = self.client.markets.values() if self.client.can("fetchFundingHistory") else ()
        for number, market in enumerate(markets):
            if number:
                await self.client.pause()
                await self.client.host.pace(5)
            for row in await self._history("fetchFundingHistory", market, since, _FUNDING_PAGE):
                ids = nanoseconds(row["timestamp"]), f"{market.id}-{row['id'] or row['timestamp']}"
                usd = sign * amount(row["amount"])
                paid.append(FundingPaid(*self.stamp(), market.pair, *ids, usd))
        return paid

    # Positions and funds.

    async def _position_rows(self) -> list[Json]:
        symbols = [market.symbol for market in self.client.markets.values()]
        try:
            return list(await self.client.ask("fetchPositions", symbols))
        except RefusedError as refused:
            if refused.reason is not Reason.UNSUPPORTED:
                raise
        # Asked for all, such a class may leave out the markets of its other currencies.
        rows = []
        for symbol in symbols:
            rows += await self.client.ask("fetchPositions", [symbol])
            await self.client.pause()
        return rows

    async def _funds(self, unrealised: Decimal) -> tuple[Decimal, Decimal]:
        """ccxt's total may or may not hold open positions' losses, so they are taken off."""
        balance = await self.client.ask("fetchBalance")
        currencies = {market.currency for market in self.client.markets.values()}
        held = [balance[each] for each in currencies if balance["total"].get(each) is not None]
        if not held and not self.context.emergency:
            names = " or ".join(sorted(currencies))
            cure = f"Move {names} to the account that trades perpetuals."
            raise UnfitAccountError(f"gives no balance in {names}", cure)
        equity = sum((amount(each["total"]) for each in held), min(unrealised, ZERO))
        return equity, min([equity, *(amount(x["free"]) for x in held if x["free"] is not None)])

    async def fetch_account(self, request_id: int) -> events.AccountReport:
        held_at, positions = self.client.venue_now(), {}
        # A size that is blank is flat only where the side is blank too.
        rows = [row for row in await self._position_rows() if row["contracts"] or row["side"]]
        for pair, market in self.client.markets.items():
            own = [row for row in rows if row["symbol"] == market.symbol and row["contracts"] != 0]
            size = sum((_SIGNS[x["side"]] * abs(market.size(x["contracts"])) for x in own), ZERO)
            positions[pair] = market.position(size, own and own[0]["liquidationPrice"])
        funds = await self._funds(sum((amount(row["unrealizedPnl"] or 0) for row in rows), ZERO))
        return events.AccountReport(*self.stamp(), request_id, held_at, positions, *funds)

"""The account that Binance USD-M and Aster have in common."""

from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from decimal import Decimal
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar, Final

import msgspec

from adapters.live import history
from adapters.live.binance import holdings, reports
from adapters.live.binance.client import BinanceClient
from adapters.live.binance.setup import FuturesSetup
from adapters.live.contract import Action, Verdicts
from adapters.live.failures import RefusedError
from adapters.live.host import OWN_WEIGHT
from adapters.live.markets import Market, other_positions
from adapters.live.order_ids import OrderIds
from adapters.live.sockets import Channel
from adapters.live.values import Json, amount, nanoseconds, positive, text
from bot.domain import events
from bot.domain.commands import ArmDeadMan, Cancel, Place, Request
from bot.domain.events import Fill, OrderStatus, OrderUpdate, Reason
from bot.domain.limits import RateLimit
from bot.domain.sides import Side
from bot.domain.units import BP, MILLISECOND, MINUTE, ZERO, to_decimal

_PAGE_WEIGHTS: Final = {"userTrades": 5, "income": 30}
_WEIGHTS: Final[dict[Request, float]] = {
    Request.CANCEL: 1,
    Request.DEAD_MAN: 10,
    Request.ADD_MARGIN: 1,
    Request.ORDER: 1,
    Request.OPEN_ORDERS: 1,
    Request.FILLS: _PAGE_WEIGHTS["userTrades"],
    Request.PAYMENTS: _PAGE_WEIGHTS["income"],
    Request.ACCOUNT: 10,
    Request.INSTRUMENT: 1,
}
_CANCELS_IN_A_BATCH: Final = 10
_PAGE: Final = 1000
# BNFCR is the dollar credit in which Binance keeps some European accounts. It has no market.
_DOLLARS: Final = ("USDT", "BNFCR")


def limits(place_weight: float, orders: Sequence[Request]) -> tuple[RateLimit, ...]:
    """`orders` are the requests that count as orders."""
    counted = dict.fromkeys(orders, 1.0)
    return (
        RateLimit("weight", 2400 - OWN_WEIGHT, 60, _WEIGHTS | {Request.PLACE: place_weight}),
        RateLimit("orders", 1200, 60, counted),
        RateLimit("order burst", 300, 10, counted),
    )


class FuturesAccount(FuturesSetup):
    # The path of the account's stream, with a place for its listen key.
    stream_path: ClassVar[str]
    # The key lapses after an hour, and its socket then stays open and silent.
    renew_every_s: ClassVar[float] = 1200.0

    def __init__(self, client: BinanceClient, identity: str) -> None:
        super().__init__(client, identity)
        self._order_ids = OrderIds()
        # As of the last report.
        self.positions: dict[str, events.Position] = {}

    def fee_paid(self, market: Market, commission: Decimal, maker: bool) -> Decimal:
        """Returns the commission with the sign that makes a cost positive."""
        return commission

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [*super().upkeep(), self.client.every(self.renew_every_s, self._renew)]

    # The stream.

    def channel(self) -> Channel:
        return Channel(self._path_with_key, self.take, self.on_up, self.on_down)

    async def _path_with_key(self) -> str:
        opened = await self.client.signed("POST", "listenKey")
        return self.stream_path.format(key=text(opened["listenKey"]))

    async def _renew(self) -> None:
        try:
            await self.client.signed("PUT", "listenKey")
        except RefusedError as refused:
            if refused.reason is Reason.OTHER:
                self.stream.drop("the listen key could not be renewed")

    def read(self, frame: bytes) -> None:
        message = msgspec.json.decode(frame)
        kind = message.get("e")
        if kind == "listenKeyExpired":
            self.stream.drop("the listen key expired")
        elif kind == "ACCOUNT_CONFIG_UPDATE":
            self.review_soon()
        elif kind == "ORDER_TRADE_UPDATE" and (market := self.by_id.get(message["o"]["s"])):
            order = reports.as_rest(message["o"])
            update = self._update(market, order)
            if amount(order.get("qty") or 0):
                self.context.emit(self._fill(market, order, update.client_id))
            self.streamed(update)

    def _update(self, market: Market, order: Json) -> OrderUpdate:
        update = reports.order_update(self.stamp(), market, order)
        self._order_ids.note(market.pair, text(order["orderId"]), update.client_id)
        return update

    def _fill(self, market: Market, trade: Json, client_id: str) -> Fill:
        price, size = market.price(trade["price"]), market.size(positive(trade["qty"]))
        maker = trade["maker"] is True
        fee = self.fee_paid(market, amount(trade.get("commission") or 0), maker)
        if dollars := self._dollars(trade.get("commissionAsset") or market.currency):
            fee *= dollars
        elif fee:
            rates = self.fees_in(market)
            fee = price * size * to_decimal((rates.maker_bp if maker else rates.taker_bp) * BP)
        head = *self.stamp(), market.pair, nanoseconds(trade["time"]), text(trade["id"])
        return Fill(*head, client_id, Side[trade["side"]], price, size, fee, maker)

    def _dollars(self, asset: str) -> Decimal:
        """Zero for an asset that has no market here."""
        if asset in _DOLLARS or asset in self.currencies:
            return Decimal(1)
        return self.marks.get(f"{asset}USDT", ZERO)

    # Orders.

    def can_batch(self, batch: Sequence[Action], action: Action) -> bool:
        """Only cancels: a batch of orders weighs five, however few it holds."""
        first = batch[0]
        alike = isinstance(first, Cancel) and isinstance(action, Cancel)
        return alike and first.pair == action.pair and len(batch) < _CANCELS_IN_A_BATCH

    def send_batch(self, batch: Sequence[Action]) -> Awaitable[Json]:
        if len(batch) == 1:
            return super().send_batch(batch)
        symbol = self.client.markets[batch[0].pair].id
        ids = [each.client_id for each in batch if isinstance(each, Cancel)]
        return self.client.signed("DELETE", "batchOrders", symbol=symbol, origClientOrderIdList=ids)

    def send_quote(self, method: str, params: dict[str, object]) -> Awaitable[Json]:
        """Places a quote with POST, and cancels one with DELETE."""
        return self.client.signed(method, "order", **params)

    def place(self, market: Market, order: Place) -> Awaitable[Json]:
        terms: dict[str, object] = {
            "symbol": market.id,
            "side": order.side.name,
            "type": "LIMIT",
            "quantity": market.listed_size(order.size),
            "price": market.listed_price(order.price),
            "timeInForce": "GTX" if order.post_only else "IOC",
            "newClientOrderId": order.client_id,
            "newOrderRespType": "ACK" if order.post_only else "RESULT",
            **({"reduceOnly": "true"} if order.reduce_only else {}),
        }
        if order.post_only:
            return self.send_quote("POST", terms)
        if not self.is_prompt:
            return self.client.signed("POST", "order", **terms)
        terms["recvWindow"] = self.context.settings.immediate_window_ms
        return self.send_promptly(self.client.sign("POST", "order", terms))

    def cancel(self, market: Market, client_id: str) -> Awaitable[Json]:
        return self.send_quote("DELETE", {"symbol": market.id, "origClientOrderId": client_id})

    def arm_dead_man(self, market: Market, timeout_s: float) -> Awaitable[Json]:
        terms = {"symbol": market.id, "countdownTime": round(timeout_s * 1000)}
        return self.client.signed("POST", "countdownCancelAll", **terms)

    async def read_verdicts(self, batch: Sequence[Action], reply: Json) -> Verdicts:
        if isinstance(batch[0], ArmDeadMan):
            return [None]
        market, verdicts = self.client.markets[batch[0].pair], []
        for order in reply if len(batch) > 1 else [reply]:
            verdicts.append(error := self.client.error_in(order))
            if not error and (update := self._update(market, order)).status is not OrderStatus.OPEN:
                self.context.emit(update)
        return verdicts

    # Queries.

    async def fetch_order(self, market: Market, client_id: str) -> OrderUpdate:
        asked = self.client.signed("GET", "order", symbol=market.id, origClientOrderId=client_id)
        return self._update(market, await asked)

    async def fetch_open_orders(self, market: Market) -> list[events.RestingOrder]:
        orders = await self.client.signed("GET", "openOrders", symbol=market.id)
        return [reports.resting_order(market, order) for order in orders]

    async def fetch_fills(self, market: Market, since: int) -> list[Fill]:
        trades = []
        for period in history.weeks(since, self.client.venue_now()):
            trades += await self._pages("userTrades", period, itemgetter("id"), symbol=market.id)
            if period[1]:
                await self.client.host.pace(_PAGE_WEIGHTS["userTrades"])
        return [self._fill(market, trade, await self._owner(market, trade)) for trade in trades]

    async def _owner(self, market: Market, trade: Json) -> str:
        async def look_up() -> object:
            await self.client.host.pace(1)
            order = await self.client.signed("GET", "order", symbol=market.id, orderId=order_id)
            return order["clientOrderId"]

        order_id, traded_at = text(trade["orderId"]), nanoseconds(trade["time"])
        now = self.client.venue_now
        return await self._order_ids.find_owner(market.pair, order_id, look_up, traded_at, now)

    async def fetch_payments(self, since: int) -> list[events.FundingPaid | events.Transfer]:
        """All kinds in one read: the venues have many names for a transfer."""
        now = self.client.venue_now()
        period = max(since, now - history.KEPT) // MILLISECOND, (now + MINUTE) // MILLISECOND
        found = (
            reports.payment(self.stamp(), self.by_id, row, self._dollars(row.get("asset")))
            for row in await self._pages("income", period, reports.payment_id)
        )
        return [payment for payment in found if payment]

    async def _pages(
        self, path: str, period: history.Period, identity: Callable[[Json], Hashable], **fixed: str
    ) -> list[Json]:
        end = {"endTime": period[1]} if period[1] else {}
        rows = (path == "userTrades" and self.page_size) or _PAGE

        def fetch(start_ms: int) -> Awaitable[Json]:
            return self.client.signed("GET", path, **fixed, startTime=start_ms, **end, limit=rows)

        pace = partial(self.client.host.pace, _PAGE_WEIGHTS[path])
        return await history.pages(fetch, period[0], rows, identity, pace)

    async def fetch_account(self, request_id: int) -> events.AccountReport:
        funds = await self.fetch_funds()
        held_at = self.client.venue_now()
        rows = await self.client.signed("GET", "positionRisk")
        if not isinstance(rows, list):
            raise TypeError("no list of positions")
        isolated = {pair for pair, terms in self.terms.items() if terms.isolated}
        self.positions = {
            pair: holdings.position(market, rows, isolated=pair in isolated)
            for pair, market in self.client.markets.items()
        }
        others = other_positions(self.by_id, rows, lambda row: amount(row["positionAmt"]))
        return events.AccountReport(
            *self.stamp(), request_id, held_at, dict(self.positions), *funds, others
        )

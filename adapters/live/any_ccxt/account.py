"""An account's orders through ccxt. Each is sent once and as it was asked for, or not at all."""

import asyncio
import re
from collections import OrderedDict
from collections.abc import Awaitable, Coroutine, Iterable
from contextlib import suppress
from decimal import Decimal
from math import ceil
from time import monotonic
from typing import Any, Final

from msgspec.structs import replace

from adapters.live.account import Cap
from adapters.live.any_ccxt import fitness
from adapters.live.any_ccxt.client import CcxtClient
from adapters.live.any_ccxt.reads import CcxtReads
from adapters.live.any_ccxt.stream import CcxtStream
from adapters.live.any_ccxt.transport import UnclearError
from adapters.live.contract import unsupported
from adapters.live.failures import FAILURES, RefusedError
from adapters.live.http import ANSWER_WITHIN_S
from adapters.live.markets import Market
from adapters.live.order_ids import remember
from adapters.live.settings import table_of
from adapters.live.sockets import Channel, Stream
from adapters.live.values import Json, text
from bot.domain.commands import Place, Request
from bot.domain.errors import BadInputError
from bot.domain.events import OrderStatus, OrderUpdate, Reason
from bot.domain.limits import Capabilities, RateLimit
from bot.ports import Finding

_WEIGHTS: Final = dict.fromkeys(Request, 1.0) | dict.fromkeys(
    (Request.ORDER, Request.ACCOUNT, Request.INSTRUMENT), 2.0
)
_BUDGET_WINDOW_S: Final = 10
_ORDERS_PER_SECOND: Final = 10
_LEAST_DEAD_MAN_S: Final = 10
_SET_UP_EVERY_S: Final = 5.0
_ARMS_APART_S: Final = 1.1
_RELOADS_APART_S: Final = 60.0
_OWNER_POLL_S: Final = 0.002
# A quote that ends this soon, unfilled and unasked, was thrown out for crossing the book.
_THROWN_OUT_WITHIN_S: Final = 5.0
# ccxt has no error for the second, and not every class uses the one for the first.
_POST_ONLY: Final = re.compile("post.?only", re.IGNORECASE)
_REDUCE_ONLY: Final = re.compile("reduc", re.IGNORECASE)


class CcxtAccount(CcxtReads):
    def __init__(self, client: CcxtClient) -> None:
        _refuse_if_unfit(client)
        client.log_in()
        super().__init__(client)
        burst = client.context.settings.requests_per_second or _ORDERS_PER_SECOND
        self.venue_capabilities = Capabilities(
            dead_man=fitness.has_dead_man(client.exchange),
            limits=(
                RateLimit("requests", client.rate * _BUDGET_WINDOW_S, _BUDGET_WINDOW_S, _WEIGHTS),
                RateLimit("orders", burst, 1, {Request.PLACE: 1}),
                RateLimit("cancels", burst, 1, {Request.CANCEL: 1}),
                # Histories often have a low limit of their own, and each pair has one.
                RateLimit("histories", max(0.4 * burst, 1), 1, {Request.FILLS: 1}),
            ),
            # How long a signature lasts is not known. The pool stops trying to deliver after this.
            request_lifetime_s=ANSWER_WITHIN_S + 1,
            book_shows_our_orders=True,
        )
        self._arming = asyncio.Lock()
        self._armed_for_s, self._armed_at = 0, -_ARMS_APART_S
        self._reloaded_at = -_RELOADS_APART_S
        self._by_symbol: dict[str, Market] = {}
        # By client id: the orders that await their reply, and when each new quote was sent.
        self._placing: dict[str, asyncio.Task[None]] = {}
        self._quoted_at: dict[str, float] = {}
        # What the stream has told already.
        self._seen: OrderedDict[tuple[object, ...], str] = OrderedDict()

    async def load(self) -> None:
        await super().load()
        self._by_symbol = {market.symbol: market for market in self.client.markets.values()}

    async def examine_key(self) -> list[Finding]:
        if self.client.exchange.requiredCredentials.get("privateKey"):
            detail = "it is a private key, which may control all of the account's funds"
            return [Finding("key", "warning", detail, "Keep nothing else in that wallet.")]
        return await super().examine_key()

    async def prepare(self) -> None:
        self.admit(await self.examine())
        for pair, market in self.client.markets.items():
            if self.context.is_watched(pair):
                self.report_cap(pair, "terms", Cap(0, "it is still being set up"))
            else:
                await self._raise_leverage(market)
        await self.stream.open()

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [self.client.every(_SET_UP_EVERY_S, self._set_up_newly_traded)]

    async def _set_up_newly_traded(self) -> None:
        for market in self.client.traded_markets:
            if self.caps[market.pair].get("terms", Cap(None)).most_usd == 0:
                await self.client.host.pace(20)
                found = await self._examine_market(market)
                if failed := next((each for each in found if each.verdict == "failed"), None):
                    self.report_cap(market.pair, "terms", Cap(0, f"{failed.detail}. {failed.cure}"))
                else:
                    await self._raise_leverage(market)
                    self.report_cap(market.pair, "terms", Cap(None))

    async def _raise_leverage(self, market: Market) -> None:
        wanted = ceil(self.context.leverage)
        if self.leverages.get(market.pair, wanted) < wanted:
            await self.client.ask("setLeverage", wanted, market.symbol)

    async def close(self) -> None:
        await super().close()
        await self.stream.until_closed()

    # The stream.

    def channel(self) -> Channel:
        return Channel("", self.take, self.on_up, self.on_down)

    def make_stream(self) -> Stream:
        return CcxtStream(self.client, self.channel(), self._take_orders, self._take_trades)

    def read(self, frame: bytes) -> None:
        """ccxt reads the frames."""

    def _news(self, rows: Iterable[Json], *keys: str) -> Iterable[tuple[Market, Json]]:
        for row in list(rows):
            key = row["symbol"], *map(row.get, keys)
            if key not in self._seen and (market := self._by_symbol.get(row["symbol"])):
                remember(self._seen, key, "")
                yield market, row

    def _take_orders(self, orders: Iterable[Json]) -> None:
        for market, order in self._news(orders, "id", "status", "filled"):
            self.streamed(self._judged(self.update_of(market, order)))

    def _take_trades(self, trades: Iterable[Json]) -> None:
        for market, trade in self._news(trades, "id"):
            client_id = self.owners.get(market.pair, text(trade["order"] or ""))
            if client_id is None:
                self.tasks.spawn(self._tell_once_owned(market, trade))
            else:
                self.context.emit(self.fill_of(market, trade, client_id))

    async def _tell_once_owned(self, market: Market, trade: Json) -> None:
        """A trade names its order by the exchange's id, and may come before any word of that."""
        order_id = text(trade["order"] or "")
        while self._placing and self.owners.get(market.pair, order_id) is None:
            await asyncio.wait(self._placing.values(), timeout=_OWNER_POLL_S)
        try:
            self.context.emit(self.fill_of(market, trade, await self.owner_of(market, trade)))
        except FAILURES:
            # The engine reconciles after a reconnect.
            self.stream.drop("the order behind a fill was not found")

    def _judged(self, update: OrderUpdate) -> OrderUpdate:
        if update.status is OrderStatus.OPEN:
            return update
        age_s = monotonic() - self._quoted_at.pop(update.client_id, -_THROWN_OUT_WITHIN_S)
        is_thrown_out = age_s < _THROWN_OUT_WITHIN_S and not update.filled
        return replace(update, status=OrderStatus.REJECTED) if is_thrown_out else update

    # Commands.

    def place(self, market: Market, order: Place) -> Awaitable[Json]:
        client_id = order.client_id
        task = self._placing[client_id] = asyncio.create_task(self._place(market, order))
        task.add_done_callback(lambda _: self._placing.pop(client_id))
        if order.post_only:
            self._quoted_at[client_id] = monotonic()
            loop = asyncio.get_running_loop()
            loop.call_later(_THROWN_OUT_WITHIN_S, self._quoted_at.pop, client_id, None)
        return task

    async def _place(self, market: Market, order: Place) -> None:
        terms: Json = {"postOnly": True} if order.post_only else {"timeInForce": "IOC"}
        terms["clientOrderId"] = order.client_id
        if order.reduce_only:
            terms["reduceOnly"] = True
        try:
            placed = await self.client.transport.once(self._create, market, order, terms)
        except RefusedError as refused:
            raise _explained(refused, order) from None
        except UnclearError:
            # The market may have closed, and the engine reloads its rules only after a refusal.
            if monotonic() - self._reloaded_at > _RELOADS_APART_S:
                self._reloaded_at = monotonic()
                self.tasks.spawn(self._reload())
            raise
        if placed["status"] == "rejected" and not placed["filled"]:
            raise RefusedError(Reason.OTHER, f"rejected it: {self.client.redact(placed['info'])}")
        self.note(market, placed["id"], order.client_id)
        self._tell_if_ended(market, placed)

    async def _reload(self) -> None:
        with suppress(*FAILURES):
            await self.client.reload(list(self.client.markets.values()), only_changes=True)

    async def _create(self, market: Market, order: Place, terms: Json) -> Json:
        exchange, symbol = self.client.exchange, market.symbol
        size, price = market.listed_size(order.size), market.listed_price(order.price)
        as_sent = (
            exchange.amount_to_precision(symbol, size),
            exchange.price_to_precision(symbol, price),
        )
        if [*map(Decimal, as_sent)] != [Decimal(size), Decimal(price)]:
            raise RefusedError(Reason.RULES, "would get the order rounded by ccxt", unsent=True)
        side = order.side.label
        return await exchange.create_order(symbol, "limit", side, float(size), float(price), terms)

    def _tell_if_ended(self, market: Market, order: Json) -> None:
        """Most replies hold only an id."""
        with suppress(*FAILURES):
            if (update := self.update_of(market, order)).status is not OrderStatus.OPEN:
                self.pass_on(self._judged(update))

    def cancel(self, market: Market, client_id: str) -> Awaitable[Json]:
        self._quoted_at.pop(client_id, None)
        return self.confirm_cancel(market, client_id, self._cancel(market, client_id))

    async def _cancel(self, market: Market, client_id: str) -> None:
        if client_id in self._placing and client_id not in self.order_ids:
            await asyncio.wait([self._placing[client_id]], timeout=1)
        order_id = self.order_ids.get(client_id)
        if order_id is None:
            order_id = text((await self.find(market, client_id, "fetchOpenOrders"))["id"])
            self.note(market, order_id, client_id)
        once, cancel = self.client.transport.once, self.client.exchange.cancel_order
        try:
            self._tell_if_ended(market, await once(cancel, order_id, market.symbol))
        except RefusedError as refused:
            if refused.reason is not Reason.RULES:
                raise
            # Classes have many errors for an order that is gone. The engine then looks it up.
            raise RefusedError(Reason.UNKNOWN_ORDER, str(refused)) from None

    async def arm_dead_man(self, market: Market, timeout_s: float) -> None:
        """One switch serves the whole account, so one request serves the pairs that ask at once."""
        if not self.venue_capabilities.dead_man:
            await unsupported("dead-man switch that ccxt can arm")
        whole_s = max(ceil(timeout_s), _LEAST_DEAD_MAN_S) if timeout_s else 0
        async with self._arming:
            wait_s = self._armed_at + _ARMS_APART_S - monotonic()
            if wait_s > 0 and whole_s == self._armed_for_s:
                return
            await asyncio.sleep(wait_s)
            try:
                await self.client.ask("cancelAllOrdersAfter", whole_s * 1000)
            except RefusedError as refused:
                if refused.reason in (Reason.OTHER, Reason.RULES, Reason.AUTHENTICATION):
                    # A class may offer a switch that only some accounts have.
                    refused.reason = Reason.UNSUPPORTED
                raise
            self._armed_for_s, self._armed_at = whole_s, monotonic()


def _refuse_if_unfit(client: CcxtClient) -> None:
    exchange, context = client.exchange, client.context
    if why := fitness.why_no_hedges(exchange):
        role, cure = "traded on", 'Use it as a reference, or with trading = "paper"'
    elif context.quoted and (why := fitness.why_no_quotes(exchange, client.rate)):
        role, cure = "quoted on", "Hedge there, or set requests_per_second if you are allowed more"
    else:
        return
    raise BadInputError(
        f"{table_of(context.leg)}.exchange: {client.title} cannot be {role} safely, as ccxt gives "
        f"it {why}. {cure}."
    )


def _explained(refused: RefusedError, order: Place) -> RefusedError:
    if refused.reason is Reason.RULES:
        if order.post_only and _POST_ONLY.search(str(refused)):
            refused.reason = Reason.WOULD_CROSS
        elif order.reduce_only and _REDUCE_ONLY.search(str(refused)):
            refused.reason = Reason.REDUCE_ONLY
    return refused

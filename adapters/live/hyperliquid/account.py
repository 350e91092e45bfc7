"""A Hyperliquid account's orders and its stream."""

import asyncio
from collections.abc import Awaitable, Coroutine, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, Final

import msgspec
from msgspec.structs import replace

from adapters.live.contract import Action, Verdicts, unsupported
from adapters.live.failures import FAILURES, RefusedError
from adapters.live.host import OWN_WEIGHT
from adapters.live.hyperliquid import actions, reports
from adapters.live.hyperliquid.client import (
    HISTORY_WEIGHT,
    PING,
    READ_WEIGHT,
    SOCKET_PATH,
    HyperliquidClient,
    subscription,
)
from adapters.live.hyperliquid.paths import Paths
from adapters.live.hyperliquid.reads import MORE_ACTIONS, AccountReads
from adapters.live.hyperliquid.terms import Setting
from adapters.live.markets import Market
from adapters.live.sockets import Channel, Stream
from adapters.live.values import Json, text
from adapters.live.warmer import Quote, Warmer
from bot.domain.commands import Amend, ArmDeadMan, Cancel, Place, Request
from bot.domain.events import AllowanceReported, OrderStatus, OrderUpdate, Reason
from bot.domain.limits import Allowance, Capabilities, RateLimit
from bot.domain.units import MILLISECOND, ZERO

# The venue takes no cancel time under five seconds ahead.
_SOONEST_CANCEL_S: Final = 6.0
# An order's life ends by the time of its block, which may come this long after it has arrived.
_SLOW_BLOCK_MS: Final = 1200
_MICRO_USD: Final = 1_000_000
# A line of plain text that the venue's own SDK expects on a new socket.
_GREETING: Final = b"Websocket connection established."
_KEEPS_CLOID: Final = "amend that gives the order a new cloid: set `amend = false` for this venue"
_ALLOWANCE_EVERY_S: Final = 60.0
_LOOK_UP_PAUSES_S: Final = (0, 0.1, 1, 3)
_TOPICS: Final = ("orderUpdates", "userFills")
_WEIGHTS: Final[dict[Request, float]] = {
    # Whether a socket's posts weigh anything is not documented, so they are budgeted as REST.
    **dict.fromkeys((Request.PLACE, Request.AMEND, Request.CANCEL, Request.DEAD_MAN), 1),
    Request.ADD_MARGIN: 1,
    Request.ORDER: 2,
    Request.OPEN_ORDERS: READ_WEIGHT,
    Request.FILLS: HISTORY_WEIGHT,
    Request.PAYMENTS: HISTORY_WEIGHT + READ_WEIGHT,
    Request.ACCOUNT: 4,
    Request.INSTRUMENT: READ_WEIGHT,
}
# Each of these is a `SharedRead`.
_SHARED: Final = (Request.OPEN_ORDERS, Request.FILLS)


class HyperliquidAccount(AccountReads):
    venue_capabilities = Capabilities(
        amend=True,
        # From forty on, a batch weighs more.
        batch_size=39,
        dead_man=True,
        # The venue has one switch, but `_schedule_cancel` keeps a time for each market. A market
        # that was never disarmed would let its time run out, and cancel the others' orders.
        dead_man_by_market=True,
        limits=(RateLimit("weight", 1200 - OWN_WEIGHT, 60, _WEIGHTS, shared_by_pairs=_SHARED),),
        allowance=Allowance(initial=10_000, per_usd_traded=1, trickle_s=10, cure=MORE_ACTIONS),
        request_lifetime_s=actions.ORDER_LIFETIME_MS / 1000 + 1,
        book_shows_our_orders=True,
        cancels_while_throttled=True,
        order_delay_s=0.2,
        # An address gets 1,000 subscriptions. A market takes four, and one more for the account.
        most_markets=190,
    )
    # One that matches nothing is answered with an error, and may never reach the stream.
    streams_immediate_orders = False
    adds_markets = True
    immediate_slack_s = _SLOW_BLOCK_MS / 1000

    def __init__(self, client: HyperliquidClient) -> None:
        super().__init__(client)
        self._paths = Paths(client, self.stream)
        if self.context.emergency:
            client.read = lambda query: self._paths.insist("info", lambda: query)
        if self.context.settings.warm_signer:
            self.warmer = Warmer(self._dry_run)
        self._confirmations = asyncio.Semaphore(0)
        # The venue has one switch for the whole account: it is set to the soonest of these.
        self._cancel_at_ms: dict[str, int] = {}

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, amend=self.context.settings.amend)

    @property
    def is_prompt(self) -> bool:
        return not self.context.emergency

    async def prepare(self) -> None:
        """No request is made for any one pair: leverages are set by `upkeep`."""
        self.admit(await self.examine(at_length=False))
        for market in self.client.markets.values():
            self.terms.report(market)
        await self._report_allowance()

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [
            self.client.every(_ALLOWANCE_EVERY_S, self._report_allowance),
            self.terms.read_unknown(),
            self.terms.follow_caps(),
            *map(self.terms.keep, self.client.markets.values()),
        ]

    def take_market(self, market: Market) -> None:
        self.terms.add(market)
        self.tasks.spawn(self.terms.keep(market))
        if self.stream.is_up:
            self.stream.send(subscription("activeAssetData", user=self.user, coin=market.id))

    def review_soon(self) -> None:
        self.terms.review_soon()

    async def _report_allowance(self) -> None:
        if usage := await self.fetch_usage():
            self.context.emit(AllowanceReported(*self.stamp(), usage.actions_left))

    async def apply(self, market: Market, setting: Setting) -> None:
        action = {"type": "updateLeverage", "asset": market.row["baseId"]}
        action |= {"isCross": setting.cross, "leverage": setting.leverage}
        self._accepted(await self._send(action))

    async def add_margin(self, market: Market, amount_usd: Decimal) -> None:
        """`isBuy` is kept for a two-sided mode, and is true for a short too."""
        action = {"type": "updateIsolatedMargin", "asset": market.row["baseId"], "isBuy": True}
        self._accepted(await self._send(action | {"ntli": int(amount_usd * _MICRO_USD)}))

    # The stream.

    def channel(self) -> Channel:
        if self.context.emergency:
            return Channel(SOCKET_PATH, self.take, self.on_up, self.on_down, urgent=True)
        return Channel(SOCKET_PATH, self.take, self.on_up, self.on_down, self._subscribe, ping=PING)

    async def _subscribe(self, stream: Stream) -> None:
        self._confirmations = asyncio.Semaphore(0)
        for topic in _TOPICS:
            stream.send(subscription(topic, user=self.user))
        for coin in self.by_id:
            stream.send(subscription("activeAssetData", user=self.user, coin=coin))
        for _ in _TOPICS:
            await self._confirmations.acquire()

    def on_down(self, detail: str) -> None:
        self._paths.on_down()
        super().on_down(detail)

    def read(self, frame: bytes) -> None:
        message: Json = {} if frame == _GREETING else msgspec.json.decode(frame)
        channel, data = message.get("channel"), message.get("data")
        if channel == "post":
            response = data["response"]
            self._paths.take_answer(data["id"], response["type"], response["payload"])
        elif channel == "orderUpdates":
            for report in data:
                if market := self.by_id.get(reports.coin(report["order"])):
                    self.streamed(self.update(market, report))
        # A snapshot is old fills. The engine asks for the history that it lacks.
        elif channel == "userFills" and not data.get("isSnapshot"):
            for row in reports.rows(data["fills"]):
                if market := self.by_id.get(reports.coin(row)):
                    self._take_fill(market, row)
        elif channel == "activeAssetData":
            if market := self.by_id.get(data.get("coin")):
                self.terms.note(market, data.get("leverage"))
        elif channel == "subscriptionResponse" and data["subscription"]["type"] in _TOPICS:
            self._confirmations.release()

    def _take_fill(self, market: Market, row: Json) -> None:
        client_id = self.order_ids.owner(market.pair, row)
        fill = reports.fill(self.stamp(), market, row, client_id or "")
        if client_id is None:
            self.tasks.spawn(self._look_up_fill(market, row))
        else:
            self.context.emit(fill)

    async def _look_up_fill(self, market: Market, row: Json) -> None:
        """If this fails, the next reconciliation finds the fill."""
        for pause_s in _LOOK_UP_PAUSES_S:
            await asyncio.sleep(pause_s)
            with suppress(*FAILURES):
                self.context.emit(await self.owned_fill(market, row))
                return

    # Orders.

    def can_batch(self, batch: Sequence[Action], action: Action) -> bool:
        """A batch of post-only orders alone gets priority."""
        first = batch[0]
        if isinstance(first, ArmDeadMan):
            return isinstance(action, ArmDeadMan)
        return (
            type(first) is type(action)
            and getattr(first, "post_only", True) == getattr(action, "post_only", True)
            and len(batch) < self.venue_capabilities.batch_size
        )

    def send_batch(self, batch: Sequence[Action]) -> Awaitable[Json]:
        first = batch[0]
        if isinstance(first, ArmDeadMan):
            return self._send(self._schedule_cancel(batch))
        action = actions.for_orders(batch, self.client.markets, self.order_ids.kept)
        if isinstance(first, Cancel):
            return self._paths.insist("action", partial(self._signed, action))
        if isinstance(first, Amend) and self.order_ids.kept:
            return unsupported(_KEEPS_CLOID)
        lifetime_ms = actions.ORDER_LIFETIME_MS
        if isinstance(first, Place) and self.is_prompt and not first.post_only:
            lifetime_ms = self.context.settings.immediate_window_ms + _SLOW_BLOCK_MS
        # From now, however long it then takes to connect.
        reply = self._send(action, self.client.signing_ms() + lifetime_ms)
        for command in batch:
            if isinstance(command, Amend):
                self.order_ids.note_amend(command)
        return reply

    def _dry_run(self, quote: Quote) -> None:
        if self.stream.is_up:
            action = actions.for_orders([quote], self.client.markets, self.order_ids.kept)
            msgspec.json.encode(self.signer.envelope(action, self.client.signing_ms(), dry=True))

    def _schedule_cancel(self, batch: Sequence[Action]) -> Json:
        """One action for all the pairs, since each action uses up the allowance."""
        now_ms = self.client.venue_now() // MILLISECOND
        for command in batch:
            if isinstance(command, ArmDeadMan):
                timeout_ms = round(command.timeout_s * 1000)
                # Disarmed is not "now", which a clock that is set back would bring round again.
                self._cancel_at_ms[command.pair] = now_ms + timeout_ms if timeout_ms else 0
        times = [at for at in self._cancel_at_ms.values() if at > now_ms]
        if not times:
            return {"type": "scheduleCancel"}
        soonest_ms = now_ms + round(_SOONEST_CANCEL_S * 1000)
        return {"type": "scheduleCancel", "time": max(min(times), soonest_ms)}

    def _signed(self, action: Json, lapses_at: int = 0) -> Json:
        return self.signer.envelope(action, self.client.nonce(), lapses_at)

    def _send(self, action: Json, lapses_at: int = 0) -> Awaitable[Json]:
        return self._paths.send(partial(self._signed, action, lapses_at))

    def _refusal(self, said: Json) -> RefusedError:
        words = self.client.redact(said).rstrip(".")
        reason = actions.reason_for(words)
        if reason is Reason.RATE_LIMIT:
            self.context.emit(AllowanceReported(*self.stamp(), 0.0))
            words += f". {MORE_ACTIONS}"
        elif "nonce too high" in words:
            self.client.signs_by_chain = True
        elif any(phrase in words.lower() for phrase in actions.CAP_PHRASES):
            self.terms.doubt()
        return RefusedError(reason, f"refused: {words}")

    def _accepted(self, reply: Json) -> Json:
        if reply["status"] != "ok":
            raise self._refusal(reply["response"])
        return reply["response"]

    async def read_verdicts(self, batch: Sequence[Action], reply: Json) -> Verdicts:
        response = self._accepted(reply)
        if response["type"] == "default":
            return [None] * len(batch)
        statuses = response["data"]["statuses"]
        if len(statuses) == 1 < len(batch):
            return [self._refusal(statuses[0]["error"])] * len(batch)
        return [self._verdict(*each) for each in zip(batch, statuses, strict=True)]

    def _verdict(self, command: Action, status: Json) -> RefusedError | None:
        if isinstance(status, str):
            return None
        if "error" in status and actions.NOTHING_TO_MATCH not in status["error"]:
            return self._refusal(status["error"])
        if isinstance(command, Place | Amend):
            market, client_id = self.client.markets[command.pair], actions.placed_id(command)
            if order := status.get("resting") or status.get("filled"):
                self.order_ids.note(market.pair, text(order["oid"]), client_id)
                # Its cloid, where the reply has one, shows whether an amend kept the old.
                self.order_ids.owner(market.pair, order)
            if "resting" not in status:
                filled = ZERO if "error" in status else market.size(order["totalSz"])
                ended = OrderStatus.FILLED if filled == command.size else OrderStatus.CANCELLED
                self.context.emit(OrderUpdate(*self.stamp(), market.pair, client_id, ended, filled))
        return None

"""A Hyperliquid account's orders and its stream."""

import asyncio
from collections.abc import Awaitable, Coroutine, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, Final

import msgspec

from adapters.live.account import Action, Verdicts
from adapters.live.failures import UNREADABLE, NoAnswerError, RefusedError, VenueError
from adapters.live.host import OWN_WEIGHT
from adapters.live.http import ANSWER_WITHIN_S, JSON, HttpRequest
from adapters.live.hyperliquid import actions, reports
from adapters.live.hyperliquid.client import (
    HISTORY_WEIGHT,
    PING,
    READ_WEIGHT,
    SOCKET_PATH,
    HyperliquidClient,
    subscription,
)
from adapters.live.hyperliquid.reads import AccountReads
from adapters.live.markets import Market
from adapters.live.sockets import Channel, Stream
from adapters.live.values import Json, text
from bot.domain.commands import Amend, ArmDeadMan, Place, Request
from bot.domain.events import AllowanceReported, OrderStatus, OrderUpdate, Reason
from bot.domain.limits import Allowance, Capabilities, RateLimit
from bot.domain.units import MILLISECOND, ZERO

# The venue takes 100 posts in flight, and no cancel time under five seconds ahead.
_MOST_POSTS: Final = 90
_SOONEST_CANCEL_S: Final = 6.0
_ALLOWANCE_EVERY_S: Final = 60.0
_LOOK_UP_PAUSES_S: Final = (0, 0.1, 1, 3)
_TOPICS: Final = ("orderUpdates", "userFills")
_WEIGHTS: Final[dict[Request, float]] = {
    # Whether a socket's posts weigh anything is not documented, so they are budgeted as REST.
    **dict.fromkeys((Request.PLACE, Request.AMEND, Request.CANCEL, Request.DEAD_MAN), 1),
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
        limits=(RateLimit("weight", 1200 - OWN_WEIGHT, 60, _WEIGHTS, shared_by_pairs=_SHARED),),
        allowance=Allowance(initial=10_000, per_usd_traded=1, trickle_s=10),
        request_lifetime_s=actions.ORDER_LIFETIME_MS / 1000 + 1,
        book_shows_our_orders=True,
    )
    # One that matches nothing is answered with an error, and may never reach the stream.
    streams_immediate_orders = False

    def __init__(self, client: HyperliquidClient) -> None:
        super().__init__(client)
        self._post_ids = count(1)
        self._posts: dict[int, asyncio.Future[Json]] = {}
        self._confirmations = asyncio.Semaphore(0)
        # The venue has one switch for the whole account: it is set to the soonest of these.
        self._cancel_at_ms: dict[str, int] = {}

    async def set_up(self) -> None:
        await super().set_up()
        await self._report_allowance()

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [self.client.every(_ALLOWANCE_EVERY_S, self._report_allowance)]

    async def _report_allowance(self) -> None:
        usage = await self.fetch_usage()
        self.context.emit(AllowanceReported(*self.stamp(), usage.actions_left))

    async def set_leverage(self, market: Market, leverage: int) -> None:
        asset = market.row["baseId"]
        action = {"type": "updateLeverage", "asset": asset, "isCross": True, "leverage": leverage}
        self._accepted(await self._send(action))

    # The stream.

    def channel(self) -> Channel:
        return Channel(SOCKET_PATH, self.take, self.on_up, self.on_down, self._subscribe, ping=PING)

    async def _subscribe(self, stream: Stream) -> None:
        self._confirmations = asyncio.Semaphore(0)
        for topic in _TOPICS:
            stream.send(subscription(topic, user=self.user))
        for _ in _TOPICS:
            await self._confirmations.acquire()

    def on_down(self, detail: str) -> None:
        for post_id in list(self._posts):
            self._give_up(post_id, "closed the socket before it answered")
        super().on_down(detail)

    def read(self, frame: bytes) -> None:
        message = msgspec.json.decode(frame)
        channel, data = message.get("channel"), message.get("data")
        if channel == "post":
            self._take_answer(data["id"], data["response"]["type"], data["response"]["payload"])
        elif channel == "orderUpdates":
            for report in data:
                if market := self.by_id.get(report["order"]["coin"]):
                    self.streamed(self.update(market, report))
        # A snapshot is old fills. The engine asks for the history that it lacks.
        elif channel == "userFills" and not data.get("isSnapshot"):
            for row in data["fills"]:
                if market := self.by_id.get(row["coin"]):
                    self._take_fill(market, row)
        elif channel == "subscriptionResponse":
            self._confirmations.release()

    def _take_fill(self, market: Market, row: Json) -> None:
        client_id = self.known_owner(market, row)
        fill = reports.fill(self.stamp(), market, row, client_id or "")
        if client_id is None:
            self.tasks.spawn(self._look_up_fill(market, row))
        else:
            self.context.emit(fill)

    async def _look_up_fill(self, market: Market, row: Json) -> None:
        """If this fails, the next reconciliation finds the fill."""
        for pause_s in _LOOK_UP_PAUSES_S:
            await asyncio.sleep(pause_s)
            with suppress(VenueError, *UNREADABLE):
                self.context.emit(await self.owned_fill(market, row))
                return

    def _take_answer(self, post_id: int, kind: str, payload: Json) -> None:
        answer = self._posts.pop(post_id, None)
        if answer is None or answer.done():
            return
        if kind != "error":
            answer.set_result(payload)
        # The text is the status line that REST would have answered with.
        elif (said := self.client.redact(payload)).startswith("429") or "too many" in said.lower():
            answer.set_exception(self.client.throttled(self.client.waits_s[429], said))
        elif said.startswith(("400", "422")):
            answer.set_exception(RefusedError(actions.reason_for(said), f"refused: {said}"))
        else:
            answer.set_exception(NoAnswerError(f"answered {said}"))

    def _give_up(self, post_id: int, why: str) -> None:
        if (answer := self._posts.pop(post_id, None)) and not answer.done():
            answer.set_exception(NoAnswerError(why))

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
        if isinstance(batch[0], ArmDeadMan):
            return self._send(self._schedule_cancel(batch))
        return self._send(actions.for_orders(batch, self.client.markets))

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

    def _signed(self, action: Json) -> Json:
        return self.signer.envelope(action, self.client.nonce(MILLISECOND))

    def _send(self, action: Json) -> Awaitable[Json]:
        if not self.stream.is_up or self.client.host.wait_s or len(self._posts) >= _MOST_POSTS:
            encode = msgspec.json.encode
            return self.client.send(
                lambda: HttpRequest("POST", "/exchange", JSON, encode(self._signed(action))),
                "exchange",
            )
        post_id, request = next(self._post_ids), {"type": "action", "payload": self._signed(action)}
        self.stream.send({"method": "post", "id": post_id, "request": request})
        loop = asyncio.get_running_loop()
        answer = self._posts[post_id] = loop.create_future()
        timer = loop.call_later(ANSWER_WITHIN_S, self._time_out, post_id)
        answer.add_done_callback(lambda _: timer.cancel())
        return answer

    def _time_out(self, post_id: int) -> None:
        self._give_up(post_id, "gave no answer on the socket")
        self.stream.drop("a request went unanswered")

    def _refusal(self, said: Json) -> RefusedError:
        words = self.client.redact(said).rstrip(".")
        reason = actions.reason_for(words)
        if reason is Reason.RATE_LIMIT:
            self.context.emit(AllowanceReported(*self.stamp(), 0.0))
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
            if "resting" not in status:
                filled = ZERO if "error" in status else market.size(order["totalSz"])
                ended = OrderStatus.FILLED if filled == command.size else OrderStatus.CANCELLED
                self.context.emit(OrderUpdate(*self.stamp(), market.pair, client_id, ended, filled))
        return None

"""A Lighter account's orders and its stream.

The venue answers a transaction once it has queued it. What came of it shows later: in the order's
record, or as an error in the transaction's. Both are streamed, and looked up where that fails.
"""

import asyncio
import re
from collections.abc import Awaitable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Final

import msgspec
from msgspec.structs import replace

from adapters.live.contract import Action, Verdicts
from adapters.live.failures import FAILURES, NoAnswerError, RefusedError, VenueError
from adapters.live.lighter.client import BAD_NONCE, PING, LighterClient
from adapters.live.lighter.orders import Version
from adapters.live.lighter.reads import MARGIN_TICKS, TOKEN_LIFE, AccountReads
from adapters.live.lighter.sender import Sender
from adapters.live.lighter.tiers import ORDER_LIFETIME_MS, SHORTEST_DEAD_MAN_S
from adapters.live.lighter.transactions import Kind, Transaction
from adapters.live.markets import Market
from adapters.live.sockets import Channel, Stream
from adapters.live.tasks import at_most
from adapters.live.values import Json, text
from bot.domain.commands import Amend, ArmDeadMan, Cancel, Place
from bot.domain.events import AllowanceReported, OrderStatus, Reason
from bot.domain.limits import Capabilities
from bot.domain.sides import SELL
from bot.domain.units import DAY, HOUR, MILLISECOND, SECOND

_TOPICS: Final = ("account_all_orders", "account_all_trades", "account_tx")
_IMMEDIATE, _POST_ONLY = 0, 2
_SCHEDULE, _ABORT = 1, 2
_FAILED, _PENDING = 0, 1
_QUOTE_LIFE_MS: Final = 28 * DAY // MILLISECOND
# Of all but orders. It is what the venue's own signer gives.
_USUAL_LIFETIME_MS: Final = 599_000
# The venue's clock is known only to a second or so, and an immediate order waits in its queue.
_SLACK_MS: Final = 2000
_STREAMED_WITHIN_S: Final = 1.0
_EXECUTED_WITHIN_S: Final = 0.3
# A cancel that met the rate limit is tried again this soon, since the window slides.
_CANCEL_AGAIN_S: Final = 5.0
_SIGNATURES_READY: Final = 32
_PREPARE_EVERY_S: Final = 0.05
_MICRO_USD: Final = 1_000_000
_LARGEST_PRICE: Final = 2**32 - 1


@dataclass(eq=False)
class _Sent:
    transaction: Transaction
    market: Market | None = None
    # The order that it places, cancels or gives a new version.
    version: Version | None = None
    verdict: "asyncio.Future[VenueError | None]" = field(default_factory=asyncio.Future)

    def decide(self, verdict: VenueError | None) -> None:
        if not self.verdict.done():
            self.verdict.set_result(verdict)


def _gone() -> RefusedError:
    return RefusedError(Reason.UNKNOWN_ORDER, "has no such order resting")


def _whole(listed: Decimal, decimals: int, most: int = 2**48 - 1) -> int:
    """A transaction has only whole ticks and steps, so nothing else can be sent."""
    if (scaled := listed.scaleb(decimals)) % 1 or not 0 < scaled <= most:
        raise RefusedError(Reason.RULES, f"takes no price or size of {listed:f}")
    return int(scaled)


class LighterAccount(AccountReads):
    immediate_slack_s = 2 * _SLACK_MS / 1000

    def __init__(self, client: LighterClient) -> None:
        super().__init__(client)
        self._sender = Sender(client, self.stream)
        self._sent: dict[str, _Sent] = {}
        self._confirmations = asyncio.Semaphore(0)

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, amend=self.context.settings.amend)

    @property
    def is_prompt(self) -> bool:
        return not self.context.emergency

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        renew_s = (TOKEN_LIFE - 2 * HOUR) / SECOND
        return [*super().upkeep(), self._prepare(), self.client.every(renew_s, self._reconnect)]

    async def _prepare(self) -> None:
        """Most of a signature's work is done here, and not between a price's move and a cancel."""
        while True:
            if self.signer.key.prepared < _SIGNATURES_READY:
                self.signer.key.prepare()
            await asyncio.sleep(_PREPARE_EVERY_S)

    async def _reconnect(self) -> None:
        self.stream.drop("its token is due for renewal")

    # The stream.

    def channel(self) -> Channel:
        return Channel("/stream", self.take, self.on_up, self.on_down, self._subscribe, ping=PING)

    async def _subscribe(self, stream: Stream) -> None:
        self._confirmations = asyncio.Semaphore(0)
        for topic in _TOPICS:
            channel = f"{topic}/{self.signer.account}"
            stream.send({"type": "subscribe", "channel": channel, "auth": self.token()})
        for _ in _TOPICS[:2]:
            await self._confirmations.acquire()

    def on_down(self, detail: str) -> None:
        self._sender.on_down()
        super().on_down(detail)

    def read(self, frame: bytes) -> None:
        message = msgspec.json.decode(frame)
        kind, _, topic = (message.get("type") or "").partition("/")
        if kind == "jsonapi" or "error" in message:
            self._sender.take(message)
        elif kind == "ping":
            self.stream.send({"type": "pong"})
        # What a subscription begins with is old. The engine asks for the history that it lacks.
        elif kind == "subscribed" and topic in _TOPICS[:2]:
            self._confirmations.release()
        elif (kind, topic) == ("update", "account_all_orders"):
            for market, row in self._by_market(message["orders"]):
                self._take_order(market, row, streamed=True)
        elif (kind, topic) == ("update", "account_all_trades"):
            for market, row in self._by_market(message["trades"]):
                for fill in self.fills(market, row):
                    self.context.emit(fill)
        elif (kind, topic) == ("update", "account_tx"):
            for row in message.get("txs") or ():
                self._take_transaction(row)

    def _by_market(self, lists: Json) -> list[tuple[Market, Json]]:
        ours = ((self.by_id[key], rows) for key, rows in (lists or {}).items() if key in self.by_id)
        return [(market, row) for market, rows in ours for row in rows]

    def _take_order(self, market: Market, row: Json, *, streamed: bool) -> None:
        for version in self.orders.take(market, row):
            is_awaited = any(sent.version is version for sent in self._sent.values())
            # A refusal says why, and the engine would not hear it after the order's end.
            if not (version.thrown_out and is_awaited):
                (self.streamed if streamed else self.context.emit)(self.report(market, version))
        for sent in self._sent.values():
            if sent.version:
                self._judge(sent, sent.version)

    def _judge(self, sent: _Sent, version: Version) -> None:
        current = self.orders.current(version)
        if sent.transaction.kind is Kind.CANCEL_ORDER:
            if current.has_ended:
                sent.decide(None if current.status is OrderStatus.CANCELLED else _gone())
        elif version.thrown_out:
            sent.decide(RefusedError(version.thrown_out, f"threw it out ({version.thrown_out})"))
        elif version.status or current.has_ended:
            sent.decide(None if version.status else _gone())

    def _take_transaction(self, row: Json) -> None:
        if (sent := self._sent.get(text(row["hash"]).removeprefix("0x"))) is None:
            return
        error = msgspec.json.decode(row.get("event_info") or "{}").get("ae")
        if error or row.get("status") == _FAILED:
            code = re.search(r"\b2\d{4}\b", str(error))
            failure = self.client.error_for(int(code[0]) if code else 0, self.client.redact(error))
            sent.decide(failure if code or sent.transaction.kind != Kind.CANCEL_ORDER else _gone())
        elif sent.version is None and row.get("status") != _PENDING:
            sent.decide(None)

    # Signing.

    def _next_nonce(self) -> int:
        """The time, so that two processes on one key take turns without asking."""
        self.last_nonce = max(self.last_nonce + 1, self.client.venue_now() // MILLISECOND)
        return self.last_nonce

    def _sign(
        self, kind: Kind, fields: dict[str, int], lifetime_ms: int = _USUAL_LIFETIME_MS
    ) -> Transaction:
        """Under the last nonce that was drawn, which is also an amended order's new version."""
        lapses_ms = self.client.venue_now() // MILLISECOND + lifetime_ms
        version = self.last_nonce if kind is Kind.MODIFY_ORDER else 0
        return self.signer.sign(kind, fields, self.last_nonce, lapses_ms, version)

    def _build(self, action: Place | Amend | Cancel) -> _Sent:
        market, nonce = self.client.markets[action.pair], self._next_nonce()
        where = {"MarketIndex": int(market.id)}
        if isinstance(action, Place):
            terms = self._in_units(market, action.size, action.price)
            version = self.orders.place(action.client_id, nonce, reduce_only=action.reduce_only)
            return _Sent(self._create(action, where, version.index, terms), market, version)
        old = self.orders.find(action.client_id)
        if old is None or old.has_ended or self.orders.current(old).has_ended:
            raise _gone()
        where["Index"] = old.index
        if isinstance(action, Cancel):
            return _Sent(self._sign(Kind.CANCEL_ORDER, where), market, old)
        if action.reduce_only != old.reduce_only:
            raise RefusedError(Reason.OTHER, "cannot amend reduce-only, so the quote is replaced")
        # The new size includes what has filled. A fill not yet heard of shrinks the rest.
        fields = where | self._in_units(market, old.filled_through + action.size, action.price)
        modify = self._sign(Kind.MODIFY_ORDER, fields | {"TriggerPrice": 0}, ORDER_LIFETIME_MS)
        return _Sent(modify, market, self.orders.amend(old, action.new_client_id, nonce))

    def _in_units(self, market: Market, size: Decimal, price: Decimal) -> dict[str, int]:
        row = market.row
        return {
            "BaseAmount": _whole(size / market.unit, row["size_decimals"]),
            "Price": _whole(price * market.multiplier, row["price_decimals"], _LARGEST_PRICE),
        }

    def _create(
        self, order: Place, where: dict[str, int], index: int, terms: dict[str, int]
    ) -> Transaction:
        now_ms, lifetime_ms = self.client.venue_now() // MILLISECOND, ORDER_LIFETIME_MS
        if self.is_prompt and not order.post_only:
            lifetime_ms = self.context.settings.immediate_window_ms + _SLACK_MS
        fields = where | {"ClientOrderIndex": index} | terms
        fields |= {
            "IsAsk": int(order.side is SELL),
            "Type": 0,
            "TimeInForce": _POST_ONLY if order.post_only else _IMMEDIATE,
            "ReduceOnly": int(order.reduce_only),
            "TriggerPrice": 0,
            "OrderExpiry": now_ms + _QUOTE_LIFE_MS if order.post_only else 0,
        }
        return self._sign(Kind.CREATE_ORDER, fields, lifetime_ms)

    # Sending.

    def can_batch(self, batch: Sequence[Action], action: Action) -> bool:
        """One fault refuses a whole batch, so a cancel or a hedge never shares a quote's fate."""
        first = batch[0]
        if isinstance(first, ArmDeadMan):
            return isinstance(action, ArmDeadMan)
        return (
            type(first) is type(action)
            and getattr(first, "post_only", True)
            and getattr(action, "post_only", True)
            and len(batch) < self.venue_capabilities.batch_size
        )

    def send_batch(self, batch: Sequence[Action]) -> Awaitable[Json]:
        """What it returns gives the verdicts."""
        if timeouts_s := [each.timeout_s for each in batch if isinstance(each, ArmDeadMan)]:
            return self._send([self._schedule_cancel(max(timeouts_s))] * len(batch))
        built: list[_Sent | VenueError] = []
        for action in batch:
            try:
                assert not isinstance(action, ArmDeadMan)
                built.append(self._build(action))
            except RefusedError as refused:
                built.append(refused)
        return self._send(built)

    async def read_verdicts(self, batch: Sequence[Action], reply: Json) -> Verdicts:
        return list(reply)

    def _schedule_cancel(self, timeout_s: float) -> _Sent:
        """The account has one switch, which one transaction sets for all pairs."""
        delay_ms = round(max(timeout_s, SHORTEST_DEAD_MAN_S) * 1000) + ORDER_LIFETIME_MS
        fields = {
            "TimeInForce": _SCHEDULE,
            "Time": self.client.venue_now() // MILLISECOND + delay_ms,
        }
        return self._other(
            Kind.CANCEL_ALL, fields if timeout_s else {"TimeInForce": _ABORT, "Time": 0}
        )

    def _other(self, kind: Kind, fields: dict[str, int]) -> _Sent:
        self._next_nonce()
        return _Sent(self._sign(kind, fields))

    async def set_leverage(self, market: Market, leverage: int) -> None:
        fields = {"MarketIndex": int(market.id), "InitialMarginFraction": MARGIN_TICKS // leverage}
        mode = {"MarginMode": int(self.terms[market.pair].isolated)}
        await self._carry_out(Kind.UPDATE_LEVERAGE, fields | mode)

    async def add_margin(self, market: Market, amount_usd: Decimal) -> None:
        fields = {"MarketIndex": int(market.id), "USDCAmount": int(amount_usd * _MICRO_USD)}
        await self._carry_out(Kind.UPDATE_MARGIN, fields | {"Direction": 1})

    async def _carry_out(self, kind: Kind, fields: dict[str, int]) -> None:
        if not self.client.is_starting and kind is Kind.UPDATE_LEVERAGE:
            await self.client.host.pace(self.client.weigh("sendTx"))
        (verdict,) = await self._send([self._other(kind, fields)])
        if verdict:
            raise verdict

    def _send(self, built: Sequence[_Sent | VenueError]) -> Awaitable[Verdicts]:
        sent = {each.transaction.hash: each for each in built if isinstance(each, _Sent)}
        self._sent |= sent
        admitted = self._sender.send([each.transaction for each in sent.values()]) if sent else None
        return self._follow(built, list(sent.values()), admitted)

    async def _follow(
        self,
        built: Sequence[_Sent | VenueError],
        sent: list[_Sent],
        admitted: Awaitable[Json] | None,
    ) -> Verdicts:
        rest: VenueError = NoAnswerError("has not said what came of the transaction")
        try:
            if admitted:
                self._note_quota(await admitted)
                with suppress(*FAILURES):
                    await self._await_verdicts(sent)
        except VenueError as error:
            rest = await self._for_all(error, sent)
        finally:
            for each in sent:
                each.decide(rest)
                del self._sent[each.transaction.hash]
        return [each.verdict.result() if isinstance(each, _Sent) else each for each in built]

    def _note_quota(self, reply: Json) -> None:
        """A transaction that was free does not tell it."""
        left = reply.get("volume_quota_remaining")
        if self.client.tier.is_paid and type(left) is int and left > 0:
            self.context.emit(AllowanceReported(*self.stamp(), float(left)))

    async def _for_all(self, error: VenueError, sent: list[_Sent]) -> VenueError:
        """What the refusal of a batch means for each transaction in it."""
        if not isinstance(error, RefusedError):
            return error
        if error.code == BAD_NONCE:
            with suppress(*FAILURES):
                told = await self.ask("nextNonce", api_key_index=self.signer.slot)
                self.last_nonce = max(self.last_nonce, int(told["nonce"]))
        if sent[0].transaction.kind is Kind.CANCEL_ORDER:
            error.retry_after_s = min(error.retry_after_s, _CANCEL_AGAIN_S)
        if error.reason is Reason.UNKNOWN_ORDER and len(sent) > 1:
            return RefusedError(Reason.OTHER, f"{error}, for one order of a batch")
        return error

    async def _await_verdicts(self, sent: list[_Sent]) -> None:
        client, verdicts = self.client, [each.verdict for each in sent]
        patience_s = _STREAMED_WITHIN_S if self.stream.is_up else _EXECUTED_WITHIN_S
        await asyncio.wait(verdicts, timeout=client.tier.taker_delay_s + patience_s)
        if not (open_ := [each for each in sent if not each.verdict.done()]):
            return
        # The engine has not budgeted this read, and would rather be told that nothing is known.
        is_paced = not (client.is_starting or self.context.emergency)
        if is_paced and not await at_most(1, client.host.pace(client.weigh("accountOrders"))):
            return
        if not (versions := [each.version for each in open_ if each.version]):
            query = {"by": "hash", "value": open_[0].transaction.hash}
            self._take_transaction(await client.get("tx", self.token(), **query))
            return
        rows = await self.look_up(versions)
        for row in rows:
            self._take_order(self.by_id[text(row["market_index"])], row, streamed=False)
        found = {int(row["client_order_index"]) for row in rows}
        for each in open_:
            is_lost = each.version and each.version.index not in found
            if is_lost and each.transaction.kind is Kind.CANCEL_ORDER:
                each.decide(_gone())

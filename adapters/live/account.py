"""What every real account does: it starts, keeps its stream and its terms, and takes commands."""

import asyncio
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Final, NamedTuple

from msgspec.structs import replace

from adapters.live import findings
from adapters.live.client import CLOCK_SAMPLES
from adapters.live.contract import AccountContract, Action, Fees
from adapters.live.dispatch import Dispatcher
from adapters.live.failures import FAILURES, UNREADABLE, NoAnswerError, RefusedError, VenueError
from adapters.live.feed import C
from adapters.live.markets import Market
from adapters.live.order_socket import OrderSocket
from adapters.live.sockets import Stream
from adapters.live.tasks import TaskSet
from adapters.live.values import Json
from adapters.live.warmer import Warmer
from bot.domain import events
from bot.domain.commands import Amend, Command, Place
from bot.domain.errors import BadInputError
from bot.domain.events import Link, LinkChanged, OrderStatus, OrderUpdate, Reason
from bot.domain.limits import Capabilities
from bot.ports import Finding, LiveContext

_WARM_EVERY_S: Final = 20.0
_SHARE_EVERY_S: Final = 1.0
_TRADED_EVERY_S: Final = 0.5
# The engine learns of a new market after the account does.
_ENGINE_KNOWS_AFTER_S: Final = 30.0
_FEES_EVERY_S: Final = 6 * 3600.0
_CANCEL_HEARD_WITHIN_S: Final = 1.0


class Cap(NamedTuple):
    """The largest position that a market allows, or None for no limit, and the reason."""

    most_usd: float | None
    detail: str = ""


class Account(AccountContract[C]):
    def __init__(self, client: C, identity: str) -> None:
        """`identity` is the address or key name that tells two accounts of a venue apart."""
        super().__init__(client)
        client.host.enrol(self.leg, identity, self.context.symbols.values())
        self.tasks = TaskSet()
        self.stream = self.make_stream()
        self.order_socket: OrderSocket | None = None
        self.warmer: Warmer | None = None
        self.by_id: dict[str, Market] = {}
        # By pair, as the venue has them.
        self.fees: dict[str, Fees] = {}
        # By pair, every cap that is known, by its source, and the one that the engine last heard.
        self.caps: dict[str, dict[str, Cap]] = {pair: {} for pair in self.context.symbols}
        self.reported_caps: dict[str, Cap] = {}
        self._dispatcher = Dispatcher(self, self.tasks)
        self._started = False
        self._traded: set[str] = set()
        self._streamed_at = 0.0
        self._unechoed_since: float | None = None
        # By client id: the end of each order whose cancel awaits confirmation.
        self._endings: dict[str, asyncio.Future[OrderUpdate]] = {}

    @property
    def capabilities(self) -> Capabilities:
        """For an engine that starts now, on these pairs."""
        host, pairs = self.client.host, len(self.context.symbols)
        limits = (
            host.after_start(each.for_pairs(pairs)) for each in self.venue_capabilities.limits
        )
        lifetime_s = self.context.settings.immediate_lifetime_s + self.immediate_slack_s
        return replace(
            self.venue_capabilities,
            limits=tuple(limits),
            immediate_lifetime_s=lifetime_s if self.is_prompt else None,
        )

    @property
    def is_prompt(self) -> bool:
        """Whether immediate orders get the short window. An emergency's must pass any link."""
        return bool(self.venue_capabilities.immediate_lifetime_s) and not self.context.emergency

    @property
    def quotes_by_socket(self) -> bool:
        """For a venue with `SocketSettings`. Hedges and emergencies always go over REST."""
        context = self.context
        return bool(context.settings.order_socket and context.quoted) and not context.emergency

    def make_stream(self) -> Stream:
        return Stream(self.client, self.channel())

    async def examine_quoting(self) -> list[Finding]:
        """For `check`: what matters only where quotes rest."""
        found = []
        if self.context.quoted and not self.capabilities.dead_man:
            found.append(findings.no_dead_man())
        if self.order_socket:
            try:
                await self.order_socket.stream.open()
                found.append(Finding("order socket", "ok", "connected"))
            except VenueError as error:
                detail = f"the venue {error}, so quotes would go over REST"
                cure = "Check the network, or set order_socket = false."
                found.append(Finding("order socket", "warning", detail, cure))
        return found

    async def prepare(self) -> None:
        """Examines the account, raising if it is unfit, and opens its stream."""
        self.admit(await self.examine() + await self.examine_key())
        await self.stream.open()

    # Life.

    async def load(self) -> None:
        await self.client.start()
        self.by_id = {market.id: market for market in self.client.markets.values()}

    async def start(self) -> None:
        await self.client.start_with(self._set_up)
        self._started = True

    async def _set_up(self) -> None:
        await self.load()
        self._traded = {market.pair for market in self.client.traded_markets}
        if self.context.emergency:
            self.admit(await self.examine_access())
        else:
            await self.prepare()
            await self.report_fees()
            await self.client.pool.warm(CLOCK_SAMPLES)
            if self.order_socket and self.context.tap:
                # A daemon need not wait for it, but `certify` could be done before it is up.
                with suppress(*FAILURES):
                    await self.order_socket.stream.open()

    def admit(self, found: list[Finding]) -> None:
        """Stops the start if any finding has failed, and otherwise announces the markets."""
        if failed := [each for each in found if each.verdict == "failed"]:
            lines = (f"{self.client.title}, {f.topic}: {f.detail}. {f.cure}" for f in failed)
            raise BadInputError("\n".join(lines))
        for market in self.client.markets.values():
            self.client.announce(market)

    async def run(self) -> None:
        every = self.client.every
        works = [
            every(_WARM_EVERY_S, self._keep_warm),
            every(_SHARE_EVERY_S, self.client.host.share_aside),
        ]
        if not self.context.emergency:
            works += [
                self.stream.run(),
                every(_FEES_EVERY_S, self.report_fees),
                every(_TRADED_EVERY_S, self._notice_newly_traded),
                every(self.echo_within_s / 4, self._expect_echo),
                *self.upkeep(),
                *([self.order_socket.stream.run()] if self.order_socket else []),
                *([self.warmer.run()] if self.warmer else []),
            ]
        await self.tasks.run(*works)

    async def close(self) -> None:
        self._started = False
        await self.tasks.close()
        self.stream.drop()
        if self.order_socket:
            self.order_socket.stream.drop()
        self.client.close()

    async def _notice_newly_traded(self) -> None:
        traded = {market.pair for market in self.client.traded_markets}
        if not traded <= self._traded:
            self.review_soon()
        self._traded = traded

    async def add_markets(self, context: LiveContext) -> None:
        client = self.client
        if not self.adds_markets:
            raise BadInputError(f"{client.title} takes new markets only at a start.")
        with client.explain_failures():
            added = await client.add_markets(context)
        self.context, self.by_id = context, self.by_id | {market.id: market for market in added}
        for market in added:
            self.caps[market.pair] = {}
            client.announce(market)
            self.take_market(market)
        self.tasks.spawn(self._report_fees_soon())

    async def _report_fees_soon(self) -> None:
        await asyncio.sleep(_ENGINE_KNOWS_AFTER_S)
        with suppress(*FAILURES):
            await self.report_fees()

    async def _keep_warm(self) -> None:
        await self.client.pool.warm(CLOCK_SAMPLES)
        await self.client.set_clock()

    async def report_fees(self) -> None:
        self.fees = await self.fetch_fees()
        for pair, fees in self.fees.items():
            self.context.emit(events.FeesReported(*self.stamp(), pair, *fees))

    def report_cap(self, pair: str, source: str, cap: Cap) -> None:
        """The engine hears of the lowest cap from all sources, when that changes."""
        self.caps[pair][source] = cap
        binding = (each for each in self.caps[pair].values() if each.most_usd is not None)
        lowest = min(binding, default=Cap(None))
        if lowest != self.reported_caps.get(pair):
            self.reported_caps[pair] = lowest
            self.context.emit(events.PositionCapReported(*self.stamp(), pair, *lowest))

    # The stream.

    def take(self, frame: bytes) -> None:
        try:
            self.read(frame)
        except UNREADABLE:
            # It may have been a fill. The engine reconciles after a reconnect.
            self.stream.drop("an unreadable message")

    def on_up(self) -> None:
        self._unechoed_since = None
        self.context.emit(LinkChanged(*self.stamp(), Link.ACCOUNT, up=True))

    def on_down(self, detail: str) -> None:
        self._unechoed_since = None
        self.context.emit(LinkChanged(*self.stamp(), Link.ACCOUNT, up=False, detail=detail))

    def streamed(self, update: OrderUpdate) -> None:
        self._streamed_at, self._unechoed_since = monotonic(), None
        self.pass_on(update)

    def pass_on(self, update: OrderUpdate) -> None:
        """For an update from a reply, which does not show that the stream is alive."""
        ending = self._endings.get(update.client_id)
        if ending and not ending.done() and update.status is not OrderStatus.OPEN:
            ending.set_result(update)
        if update.client_id:
            self.context.emit(update)

    async def _expect_echo(self) -> None:
        if self._unechoed_since and monotonic() - self._unechoed_since > self.echo_within_s:
            self.stream.drop("the stream did not report an order")

    # Commands.

    def submit(self, commands: Sequence[Command]) -> None:
        if self._started:
            self._dispatcher.submit(commands)
        else:
            self._dispatcher.refuse(commands, "is not connected")

    def on_verdict(self, action: Action, verdict: VenueError | None, sent_at: float) -> None:
        echoes = isinstance(action, Place) and (action.post_only or self.streams_immediate_orders)
        if echoes and verdict is None and self._streamed_at < sent_at:
            self._unechoed_since = self._unechoed_since or monotonic()
        if self.warmer and (type(action) is Amend or (type(action) is Place and action.post_only)):
            self.warmer.note(action)

    async def confirm_cancel(self, market: Market, client_id: str, reply: Awaitable[Json]) -> None:
        """For a venue whose reply says only that it took the cancel in.

        It is done once the stream, or else a look-up, shows that the order has left the book.
        """
        ending = self._endings[client_id] = asyncio.get_running_loop().create_future()
        try:
            await reply
            await asyncio.wait([ending], timeout=_CANCEL_HEARD_WITHIN_S)
        finally:
            self._endings.pop(client_id, None)
        update = ending.result() if ending.done() else None
        if update is None:
            with suppress(VenueError):
                self.context.emit(update := await self.fetch_order(market, client_id))
        if update is None or update.status is OrderStatus.OPEN:
            raise NoAnswerError("has not confirmed the cancel")
        if update.status is OrderStatus.FILLED:
            raise RefusedError(Reason.UNKNOWN_ORDER, "filled the order before the cancel")

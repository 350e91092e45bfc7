"""Takes commands to an account: each gets one outcome, and no order is sent twice."""

import asyncio
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from adapters.live.contract import AccountContract, Action, Verdicts
from adapters.live.failures import FAILURES, RefusedError, UnfitAccountError, as_venue_error
from adapters.live.tasks import TaskSet
from adapters.live.values import Json
from bot.domain import commands, events
from bot.domain.commands import Command
from bot.domain.events import Accepted, Outcome, Reason


class Dispatcher:
    def __init__(self, account: AccountContract[Any], tasks: TaskSet) -> None:
        self._account = account
        self._tasks = tasks
        self._setting_clock = asyncio.Lock()

    def submit(self, commands: Sequence[Command]) -> None:
        """Neighbours share a request where they can. Each request leaves before it gets a task."""
        batch: list[Action] = []
        try:
            for command in commands:
                if not isinstance(command, Action):
                    self._tasks.spawn(self._answer(command))
                elif not batch or self._account.can_batch(batch, command):
                    batch.append(command)
                else:
                    self._send(batch)
                    batch = [command]
            if batch:
                self._send(batch)
        except Exception as error:
            self._tasks.fail(error)

    def refuse(self, commands: Sequence[Command], why: str) -> None:
        refusal = RefusedError(Reason.UNAVAILABLE, why, unsent=True)
        self._tasks.spawn(self._conclude(commands, [refusal] * len(commands)))

    def _send(self, batch: list[Action]) -> None:
        reply = self._account.send_batch(batch)
        self._tasks.spawn(self._settle(batch, monotonic(), reply))

    async def _settle(self, batch: list[Action], sent_at: float, reply: Awaitable[Json]) -> None:
        verdicts: Verdicts
        try:
            verdicts = await self._account.read_verdicts(batch, await reply)
            if len(verdicts) != len(batch):
                raise ValueError("not one result for each command")
        except FAILURES as error:
            verdicts = [as_venue_error(error)] * len(batch)
        for action, verdict in zip(batch, verdicts, strict=True):
            self._account.on_verdict(action, verdict, sent_at)
        await self._conclude(batch, verdicts)

    async def _answer(self, query: Command) -> None:
        try:
            outcome = await _look_up(self._account, query)
        except FAILURES as error:
            await self._conclude([query], [as_venue_error(error)])
        else:
            self._account.context.emit(outcome)

    async def _conclude(self, batch: Sequence[Command], verdicts: Verdicts) -> None:
        if any(isinstance(v, RefusedError) and v.reason is Reason.CLOCK for v in verdicts):
            await self._correct_clock()
        account = self._account
        for command, verdict in zip(batch, verdicts, strict=True):
            head = *account.stamp(), command.request_id
            detail = f"{account.client.title} {verdict}"
            if isinstance(verdict, UnfitAccountError):
                detail += f". {verdict.cure}"
            outcome: Outcome
            if verdict is None:
                outcome = Accepted(*head)
            elif isinstance(verdict, RefusedError):
                why = verdict.reason, detail, verdict.retry_after_s
                outcome = events.Refused(*head, *why, unsent=verdict.unsent)
            else:
                outcome = events.Unanswered(*head, detail)
            account.context.emit(outcome)

    async def _correct_clock(self) -> None:
        """Before the refusal is told, so that the retry passes. Once for all that were refused."""
        is_first = not self._setting_clock.locked()
        async with self._setting_clock:
            if is_first:
                with suppress(*FAILURES):
                    await self._account.client.host.pace(1)
                    await self._account.client.set_clock(samples=1)


async def _look_up(account: AccountContract[Any], query: Command) -> Outcome:
    markets, request_id = account.client.markets, query.request_id
    match query:
        case commands.QueryOrder(pair=pair, client_id=client_id):
            order = await account.fetch_order(markets[pair], client_id)
            return events.OrderFound(*account.stamp(), request_id, order)
        case commands.QueryOpenOrders(pair=pair):
            orders = await account.fetch_open_orders(markets[pair])
            head = *account.stamp(), request_id, pair
            return events.OpenOrders(*head, tuple(orders), account.orders_elsewhere)
        case commands.QueryFills(pair=pair, since=since):
            account.page_size = query.page_size
            fills = await account.fetch_fills(markets[pair], since)
            fills.sort(key=lambda fill: fill.venue_time)
            return events.FillHistory(*account.stamp(), request_id, pair, tuple(fills))
        case commands.QueryPayments(since=since):
            paid = sorted(await account.fetch_payments(since), key=lambda each: each.venue_time)
            funding = tuple(each for each in paid if isinstance(each, events.FundingPaid))
            transfers = tuple(each for each in paid if isinstance(each, events.Transfer))
            return events.PaymentHistory(*account.stamp(), request_id, funding, transfers)
        case commands.QueryInstrument(pair=pair):
            await account.client.reload([markets[pair]])
            return Accepted(*account.stamp(), request_id)
        case commands.AddMargin(pair=pair, amount_usd=amount_usd):
            await account.add_margin(markets[pair], amount_usd)
            return Accepted(*account.stamp(), request_id)
        case commands.QueryAccount():
            return await account.fetch_account(request_id)
    raise RefusedError(Reason.UNSUPPORTED, f"takes no {type(query).__name__}")

"""Carries out what the operator asks of a running daemon."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from msgspec import to_builtins
from msgspec.structs import asdict

from bot.domain.errors import BadInputError, PerpmakerError, RunError
from bot.domain.events import Action, Control, Tick
from bot.runtime.control.protocol import Pong, Question
from bot.runtime.daemon.reloading import reloaded
from bot.runtime.daemon.trader import Trader
from bot.runtime.identity import dex_markets, mode_labels
from bot.runtime.journal.writer import JournalWriter
from bot.runtime.logs import log
from bot.runtime.plan import Plan

# Reads the configuration again, and passes its warnings to the function given.
Reread = Callable[[Callable[[str], None]], Plan]


class Operator:
    def __init__(self, trader: Trader, reread: Reread, journal: JournalWriter) -> None:
        self._journal = journal
        self._trader = trader
        self._reread = reread
        self._markets = dex_markets(trader.plan)

    async def respond(self, question: Question) -> dict[str, Any]:
        trader, extra = self._trader, {}
        if question.verb == "ping":
            return asdict(Pong(trader.driver.driving, self._markets))
        pair = self._named(question.pair)
        if question.verb == "reload":
            extra["warnings"] = await self._reload(pair)
        elif question.verb != "status":
            self._require_engine()
            log.info("control", action=question.verb, pair=pair)
            trader.driver.deliver_now(partial(Control, action=Action(question.verb), pair=pair))
            # What has been confirmed to the operator must survive a crash.
            trader.driver.flush()
            await self._journal.flush()
        return await self._status(pair) | extra

    async def reload_unattended(self) -> None:
        with suppress(PerpmakerError):
            await self._reload(None)

    async def _reload(self, pair: str | None) -> list[str]:
        warnings: list[str] = []
        try:
            wanted = await asyncio.to_thread(self._reread, warnings.append)
            self._require_engine()
            self._trader.reconfigure(reloaded(self._trader.plan, wanted, pair))
        except PerpmakerError as error:
            log.error("reload_refused", detail=str(error))
            raise
        self._trader.driver.deliver_now(Tick)
        log.info("reloaded", pair=pair)
        for warning in warnings:
            log.warning("configuration", detail=warning)
        return warnings

    def _require_engine(self) -> None:
        if not self._trader.began:
            raise RunError("the daemon is still connecting to its venues. Try again in a moment.")
        if self._trader.engine.stopped or not self._trader.driver.driving:
            raise RunError("the daemon is stopping. Start it again, or use `perpmaker panic`.")

    def _named(self, asked: str | None) -> str | None:
        names = self._trader.plan.pair_names
        if asked is None or asked in names:
            return asked
        alike = [name for name in names if name.lower() == asked.lower()]
        if len(alike) != 1:
            raise BadInputError(f"there is no pair {asked}. The daemon has {', '.join(names)}.")
        return alike[0]

    async def _status(self, pair: str | None) -> dict[str, Any]:
        snapshot = await self._trader.snapshot()
        summary, status = snapshot.summary_as_json(), to_builtins(snapshot.status)
        if pair is not None:
            for view in (summary, status):
                view["pairs"] = {pair: view["pairs"][pair]}
        return {
            "state": status["state"],
            **mode_labels(self._trader.plan),
            **summary,
            "status": status,
        }

"""`perpmaker watchdog`: a dead-man switch in a process of its own."""

import asyncio
import math
from collections.abc import Callable
from time import monotonic
from typing import Final

from bot.domain.errors import PerpmakerError, RunError
from bot.domain.sides import VenueId
from bot.runtime.connections import failure_of
from bot.runtime.control.client import NoDaemonError, ping
from bot.runtime.emergency.cancelling import cancel_ours, own_client
from bot.runtime.emergency.panic import NO_USABLE_ANSWER
from bot.runtime.emergency.venue_client import VenueClient
from bot.runtime.event_loop import cancel_all, unless_stopped
from bot.runtime.identity import is_held, quoted_markets
from bot.runtime.journal.stages import without_watched
from bot.runtime.logs import log
from bot.runtime.plan import Plan

_ASK_EVERY_S: Final = 0.25
_ANSWER_WITHIN_S: Final = 2.0
_CANCEL_WITHIN_S: Final = 10.0
# While the silence lasts: soon, for an order that was on its way; then now and again.
_FIRST_RECHECK_S: Final = 5.0
_LONGEST_RECHECK_S: Final = 60.0
_RECONNECT_S: Final = 5.0


class Watchdog:
    """Each quote venue has a guard of its own, so that one venue's outage delays no other."""

    def __init__(self, plan: Plan, reread: Callable[[], Plan], silence_s: float) -> None:
        self._plan, self._reread, self._silence_s = plan, reread, silence_s
        self._guards: dict[VenueId, asyncio.Task[None]] = {}

    async def run(self) -> None:
        """Until cancelled. Only a wrong setting or key ends it: a venue's outage does not."""
        try:
            async with asyncio.TaskGroup() as self._group:
                self._post_guards(self._plan)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    def _post_guards(self, plan: Plan) -> None:
        for venue in plan.resting_venues:
            if venue not in self._guards or self._guards[venue].done():
                guard = _Guard(venue, plan, self._reread, self._post_guards, self._silence_s)
                self._guards[venue] = self._group.create_task(guard.run())


class _Guard:
    """It stays connected to its venue, so that nothing has to be loaded when the moment comes."""

    def __init__(
        self,
        venue: VenueId,
        plan: Plan,
        reread: Callable[[], Plan],
        on_new_plan: Callable[[Plan], None],
        silence_s: float,
    ) -> None:
        self._venue = venue
        self._plan = plan
        self._on_new_plan = on_new_plan
        self._reread = reread
        self._state_dir = plan.state_dir
        self._markets = quoted_markets(plan)
        # The daemon's markets as last heard, and as last acted on.
        self._traded: dict[str, str] = {}
        self._followed: dict[str, str] = {}
        self._watched: frozenset[str] = frozenset()
        self._silence_s = silence_s
        self._cancel_at = math.inf
        self._recheck_s = _FIRST_RECHECK_S
        self._heard = asyncio.Event()
        self._why_silent = ""
        # These run beside the watch, which must not wait for them.
        self._clearing: list[asyncio.Task[None]] = []
        self._following: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Until cancelled, or until the file no longer quotes on this venue."""
        try:
            while self._venue in self._plan.resting_venues:
                try:
                    await self._guard(self._plan)
                except RunError as error:
                    log.error("watchdog_failing", detail=str(error))
                    await asyncio.sleep(_RECONNECT_S)
            await asyncio.gather(*self._clearing)
        finally:
            await cancel_all([*self._clearing, *filter(None, [self._following])])

    async def _guard(self, plan: Plan) -> None:
        """Returns when another plan has taken this one's place."""
        async with own_client(plan, self._venue) as (client, running):
            [venue] = running.values()
            pairs = ",".join(plan.pairs_resting_on(self._venue))
            log.info("watching", pairs=pairs, state_dir=self._state_dir, silence_s=self._silence_s)
            # The first silence counts from here, however long it took to connect.
            self._cancel_at = min(self._cancel_at, monotonic() + self._silence_s)
            while self._plan is plan:
                if venue.done():
                    raise failure_of(venue.get_name(), venue.exception())
                await self._listen()
                if monotonic() >= self._cancel_at:
                    await self._cancel_until_heard(client, plan)
                if self._following is not None and self._following.done():
                    self._following.result()
                    self._following = None
                if self._traded != self._followed and self._following is None:
                    self._clear_dropped_pairs()
                    self._followed = self._traded
                    self._following = asyncio.create_task(self._follow_new_pairs(self._traded))
                await asyncio.sleep(_ASK_EVERY_S)

    async def _listen(self) -> None:
        patience_s = min(max(self._cancel_at - monotonic(), _ASK_EVERY_S), _ANSWER_WITHIN_S)
        try:
            daemon = await asyncio.to_thread(ping, self._state_dir, patience_s)
        except NO_USABLE_ANSWER as error:
            self._why_silent = str(error)
            # A silence may pass, but a process that is gone will cancel nothing.
            if isinstance(error, NoDaemonError) and self._recheck_s == _FIRST_RECHECK_S:
                self._cancel_at = monotonic()
            return
        self._traded, self._watched = daemon.markets, daemon.watched
        if daemon.watched.union(daemon.markets).isdisjoint(self._markets):
            self._why_silent = "the daemon on this folder has no real orders on these markets."
        elif not daemon.driving:
            self._why_silent = "the daemon is starting or stopping."
        else:
            if not self._heard.is_set():
                log.info("daemon_heard")
            self._heard.set()
            self._cancel_at = monotonic() + self._silence_s
            self._recheck_s = _FIRST_RECHECK_S

    def _clear_dropped_pairs(self) -> None:
        """A daemon that was restarted without a pair does not mind the last run's orders there."""
        gone = self._followed.keys() - self._traded - self._watched
        here = self._plan.pairs_resting_on(self._venue)
        if dropped := {k: pair for k, pair in self._markets.items() if k in gone and pair in here}:
            self._clearing = [task for task in self._clearing if not task.done()]
            self._clearing.append(asyncio.create_task(self._clear(self._plan, dropped)))

    async def _clear(self, plan: Plan, markets: dict[str, str]) -> None:
        """It keeps its own plan, since the watch may move on to another."""
        pause_s = _FIRST_RECHECK_S
        while pairs := [p for k, p in markets.items() if k not in self._traded and not is_held(k)]:
            detail = f"the daemon no longer trades {', '.join(pairs)}"
            try:
                async with own_client(plan, self._venue) as (client, _):
                    cancelled = await cancel_ours(client, self._venue, pairs, _CANCEL_WITHIN_S)
            except PerpmakerError as error:
                log.error("watchdog_failing", detail=f"{detail}: {error}")
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_RECHECK_S)
            else:
                if cancelled:
                    log.warning("orders_cancelled", count=cancelled, detail=detail)
                return

    async def _follow_new_pairs(self, traded: dict[str, str]) -> None:
        """A daemon that was restarted with a new pair must not go unguarded there."""
        cure = "Give the watchdog the daemon's file and --set flags."
        if unguarded := traded.keys() - self._markets:
            try:
                # A universe asks the venues what they list.
                plan = await asyncio.to_thread(self._reread)
            except PerpmakerError as error:
                cure = f"Mend this, and restart the watchdog: {error}"
            else:
                if unguarded & (markets := quoted_markets(plan)).keys():
                    self._plan, self._markets = plan, markets
                    self._on_new_plan(plan)
        if pairs := [pair for key, pair in traded.items() if key not in self._markets]:
            log.error("not_guarded", pairs=",".join(pairs), detail=cure)

    async def _cancel_until_heard(self, client: VenueClient, plan: Plan) -> None:
        """A daemon that is back minds its own orders, and would replace each one cancelled."""
        self._heard.clear()
        listening = asyncio.create_task(self._keep_listening())
        try:
            await unless_stopped(self._cancel(client, plan), self._heard)
        finally:
            await cancel_all([listening])

    async def _keep_listening(self) -> None:
        while True:
            await asyncio.sleep(_ASK_EVERY_S)
            await self._listen()

    async def _cancel(self, client: VenueClient, plan: Plan) -> None:
        first_look = self._recheck_s == _FIRST_RECHECK_S
        if first_look:
            log.warning("daemon_silent", state_dir=self._state_dir, detail=self._why_silent)
        cancelled = await _cancel_through_any_wait(client, plan, self._venue)
        if cancelled or first_look:
            log.warning("orders_cancelled", count=cancelled, detail="none of our orders rests")
        self._cancel_at = monotonic() + self._recheck_s
        self._recheck_s = min(2 * self._recheck_s, _LONGEST_RECHECK_S)


async def _cancel_through_any_wait(client: VenueClient, plan: Plan, venue: VenueId) -> int:
    """A new connection would first have to load its markets, which a throttled venue refuses."""
    pairs = (await asyncio.to_thread(without_watched, plan)).pairs_resting_on(venue)
    while True:
        try:
            return await cancel_ours(client, venue, pairs, _CANCEL_WITHIN_S)
        except RunError as error:
            if not client.is_throttled(venue):
                raise
            log.error("watchdog_failing", detail=str(error))

"""`perpmaker watchdog`: a dead-man switch in a process of its own."""

import asyncio
import math
from time import monotonic
from typing import Final

from bot.domain.errors import BadInputError, RunError
from bot.runtime.connections import failure_of
from bot.runtime.control.client import answers
from bot.runtime.emergency.cancelling import cancel_ours, dex_client
from bot.runtime.emergency.venue_client import VenueClient
from bot.runtime.logs import log
from bot.runtime.plan import Plan

_ASK_EVERY_S: Final = 0.25
_CANCEL_WITHIN_S: Final = 10.0
# While the silence lasts: soon, for an order that was on its way; then now and again.
_FIRST_RECHECK_S: Final = 5.0
_LONGEST_RECHECK_S: Final = 60.0
_RECONNECT_S: Final = 5.0


class Watchdog:
    """It stays connected to the DEX, so that nothing has to be loaded when the moment comes."""

    def __init__(self, plan: Plan, silence_s: float) -> None:
        self._plan = plan
        self._silence_s = silence_s
        self._cancel_at = math.inf
        self._recheck_s = _FIRST_RECHECK_S
        self._heard = False

    async def run(self) -> None:
        """Until cancelled. Only a wrong setting or key ends it: a venue's outage does not."""
        while True:
            try:
                await self._guard()
            except BadInputError:
                raise
            except RunError as error:
                log.error("watchdog_failing", detail=str(error))
                await asyncio.sleep(_RECONNECT_S)

    async def _guard(self) -> None:
        async with dex_client(self._plan) as (client, running):
            [venue] = running.values()
            log.info("watching", state_dir=self._plan.state_dir, silence_s=self._silence_s)
            # The first silence counts from here, however long it took to connect.
            self._cancel_at = min(self._cancel_at, monotonic() + self._silence_s)
            while not venue.done():
                await self._listen()
                if monotonic() >= self._cancel_at:
                    await self._cancel(client)
                await asyncio.sleep(_ASK_EVERY_S)
            raise failure_of(venue.get_name(), venue.exception())

    async def _listen(self) -> None:
        patience_s = max(self._cancel_at - monotonic(), _ASK_EVERY_S)
        if await asyncio.to_thread(answers, self._plan.state_dir, min(patience_s, 2)):
            if not self._heard:
                log.info("daemon_heard")
            self._heard = True
            self._cancel_at = monotonic() + self._silence_s
            self._recheck_s = _FIRST_RECHECK_S

    async def _cancel(self, client: VenueClient) -> None:
        first_look = self._recheck_s == _FIRST_RECHECK_S
        if first_look:
            log.warning("daemon_silent", state_dir=self._plan.state_dir)
        self._heard = False
        cancelled = await cancel_ours(client, self._plan.pair_names, _CANCEL_WITHIN_S)
        if cancelled or first_look:
            log.warning("orders_cancelled", count=cancelled, detail="none of our orders rests")
        self._cancel_at = monotonic() + self._recheck_s
        self._recheck_s = min(2 * self._recheck_s, _LONGEST_RECHECK_S)

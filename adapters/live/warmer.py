"""Keeps the code that builds and signs a cancel in the processor's caches.

On a shared host, a few milliseconds of rest are enough for other programs to push it out.
"""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Final

from bot.domain.commands import Amend, Place

Quote = Place | Amend

_EVERY_S: Final = 0.002
# Most quotes are replaced sooner, and an account that has stopped quoting should rest.
_AFTER_A_QUOTE_S: Final = 60.0


class Warmer:
    """`dry_run` builds the request that would pull a quote, and signs it with a throwaway key.

    It must send nothing, and use up no nonce.
    """

    def __init__(self, dry_run: Callable[[Quote], None]) -> None:
        self._dry_run = dry_run
        self._quoting = asyncio.Event()

    def note(self, quote: Quote) -> None:
        self._quote, self._until = quote, monotonic() + _AFTER_A_QUOTE_S
        self._quoting.set()

    async def run(self) -> None:
        while await self._quoting.wait():
            while monotonic() < self._until:
                self._dry_run(self._quote)
                await asyncio.sleep(_EVERY_S)
            self._quoting.clear()

"""Closes both legs of each pair in step, so that a stuck leg keeps its hedge."""

import asyncio
import math
from dataclasses import dataclass
from decimal import Decimal
from secrets import randbits
from time import monotonic
from typing import Final

from bot.domain.client_ids import SESSION_BITS, ClientIds
from bot.domain.commands import Place, QueryAccount, QueryOrder
from bot.domain.events import AccountReport, Book, OrderFound, Refused
from bot.domain.sides import BUY, SELL, Leg
from bot.domain.units import BP, SECOND
from bot.engine.config import PairConfig
from bot.ports import Clock
from bot.runtime.emergency.venue_client import VenueClient

Positions = dict[str, dict[Leg, Decimal]]

_ROUND_S: Final = 0.3
_OLDEST_BOOK_NS: Final = 30 * SECOND
# For the last round's answers. A venue may ask for days of silence, which is not sat out.
_GRACE_S: Final = 15.0


@dataclass
class _Holding:
    leg: Leg
    at_first: Decimal
    # The venue's reading, or less if our fills say so: a reading may lag behind them.
    left: Decimal

    @property
    def share_left(self) -> float:
        return abs(float(self.left / self.at_first))


class PositionCloser:
    """Every order is reduce-only and immediate, within the slippage cap of the best price."""

    def __init__(
        self,
        client: VenueClient,
        pairs: tuple[PairConfig, ...],
        legs: tuple[Leg, ...],
        clock: Clock,
    ) -> None:
        self._client = client
        self._pairs = pairs
        self._legs = legs
        self._clock = clock
        self._client_ids = ClientIds(randbits(SESSION_BITS))
        self._holdings: dict[str, list[_Holding]] = {}
        # A position below the least order gets one try, so that it cannot hold up the other leg.
        self._dust: set[tuple[str, Leg, Decimal]] = set()

    async def close(self, within_s: float) -> Positions | None:
        """What the venues hold in the end; None if they would not say."""
        try:
            async with asyncio.timeout(within_s + _GRACE_S):
                return await self._close(monotonic() + within_s)
        except TimeoutError:
            return None

    async def _close(self, give_up_at: float) -> Positions | None:
        while True:
            positions = await self._read_positions()
            if monotonic() > give_up_at or (positions and not self._anything_to_close(positions)):
                return positions
            if positions:
                await asyncio.gather(*(self._step(p, positions[p.name]) for p in self._pairs))
            await asyncio.sleep(_ROUND_S)

    async def _read_positions(self) -> Positions | None:
        answers = await asyncio.gather(*(self._client.ask(QueryAccount, leg) for leg in self._legs))
        reports = [answer for answer in answers if isinstance(answer, AccountReport)]
        if len(reports) < len(answers):
            return None
        return {p.name: {r.leg: r.positions[p.name].size for r in reports} for p in self._pairs}

    def _anything_to_close(self, positions: Positions) -> bool:
        held = ((pair, leg, size) for pair, legs in positions.items() for leg, size in legs.items())
        return any(self._can_close(*each) for each in held)

    def _can_close(self, pair: str, leg: Leg, size: Decimal) -> bool:
        return bool(size) and (pair, leg, size) not in self._dust

    def _book(self, pair: str, leg: Leg) -> Book | None:
        book = self._client.books.get((leg, pair))
        if book is None or not 0 < book.bid <= book.ask < math.inf:
            return None
        return book if self._clock() - book.time < _OLDEST_BOOK_NS else None

    async def _step(self, pair: PairConfig, read: dict[Leg, Decimal]) -> None:
        """Neither leg gets further ahead of the other than the pair's limit on net exposure."""
        found = [_Holding(leg, size, size) for leg, size in read.items() if size]
        holdings = self._holdings.setdefault(pair.name, found)
        for holding in holdings:
            holding.left = min(holding.left, read[holding.leg], key=abs)
        holdings = [h for h in holdings if self._can_close(pair.name, h.leg, h.left)]
        priced = [(h, book) for h in holdings if (book := self._book(pair.name, h.leg))]
        if not holdings:
            # Whatever the next reading shows has come since, as a hedge that was on its way may.
            del self._holdings[pair.name]
        elif len(priced) < len(holdings):
            self._client.last_trouble = f"no fresh book for {pair.name}"
        else:
            largest_usd = max(abs(float(h.at_first)) * book.ask for h, book in priced)
            stride = max(pair.net_limit_lots, 1) * pair.lot_usd / largest_usd
            hindmost = max(h.share_left for h in holdings)
            target = max(hindmost - stride, 0)
            steps = [
                self._reduce(pair, h, book, target, is_hindmost=h.share_left == hindmost)
                for h, book in priced
            ]
            await asyncio.gather(*steps)

    async def _reduce(
        self, pair: PairConfig, holding: _Holding, book: Book, target: float, *, is_hindmost: bool
    ) -> None:
        """To `target`, a share of the first position.

        A step below the venue's least order is skipped, except by the leg with the most left:
        that one takes the least order, or neither would ever move.
        """
        leg, held = holding.leg, abs(holding.left)
        instrument = self._client.instruments[leg, pair.name]
        side = SELL if holding.left > 0 else BUY
        best = book.bid if side is SELL else book.ask
        price = instrument.round_price(best * (1 + side * pair.max_slippage_bp * BP), side)
        size = instrument.round_size(float(held) - target * abs(float(holding.at_first)))
        least = instrument.least_size(min(float(price), best))
        if size < least and not is_hindmost:
            return
        size = max(size, least)
        if held - size < least:
            # Venues let a reduce-only order that closes a position be below the least value.
            size = instrument.round_size(float(held))
        client_id = self._client_ids.next()
        placed = await self._client.ask(
            Place, leg, pair.name, client_id, side, price, size, post_only=False, reduce_only=True
        )
        if not isinstance(placed, Refused):
            found = await self._client.ask(QueryOrder, leg, pair.name, client_id)
            if isinstance(found, OrderFound):
                holding.left += side * found.order.filled
        if held < least:
            self._dust.add((pair.name, leg, holding.left))

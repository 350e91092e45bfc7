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
from bot.domain.units import BP, SECOND, ZERO
from bot.engine.config import PairConfig
from bot.ports import Clock
from bot.runtime.emergency.desk import Desk

Positions = dict[str, dict[Leg, Decimal]]

_ROUND_S: Final = 0.3
_OLDEST_BOOK_NS: Final = 30 * SECOND


@dataclass
class _Holding:
    leg: Leg
    at_first: Decimal
    # The venue's reading, or less if our fills say so: a reading may lag behind them.
    left: Decimal

    @property
    def share_left(self) -> float:
        return abs(float(self.left / self.at_first))


class Closer:
    """Every order is reduce-only and immediate, within the slippage cap of the best price."""

    def __init__(
        self, desk: Desk, pairs: tuple[PairConfig, ...], legs: tuple[Leg, ...], clock: Clock
    ) -> None:
        self._desk = desk
        self._pairs = pairs
        self._legs = legs
        self._clock = clock
        self._client_ids = ClientIds(randbits(SESSION_BITS))
        self._holdings: dict[str, list[_Holding]] = {}

    async def close(self, within_s: float) -> Positions | None:
        """What the venues hold in the end; None if they would not say."""
        give_up_at = monotonic() + within_s
        while True:
            positions = await self._read_positions()
            if monotonic() > give_up_at or (positions and not self._anything_to_close(positions)):
                return positions
            if positions:
                await asyncio.gather(*(self._step(p, positions[p.name]) for p in self._pairs))
            await asyncio.sleep(_ROUND_S)

    async def _read_positions(self) -> Positions | None:
        answers = await asyncio.gather(*(self._desk.ask(QueryAccount, leg) for leg in self._legs))
        reports = [answer for answer in answers if isinstance(answer, AccountReport)]
        if len(reports) < len(answers):
            return None
        return {p.name: {r.leg: r.positions[p.name].size for r in reports} for p in self._pairs}

    def _anything_to_close(self, positions: Positions) -> bool:
        held = ((pair, leg, size) for pair, legs in positions.items() for leg, size in legs.items())
        return any(size and not self._is_dust(pair, leg, size) for pair, leg, size in held)

    def _is_dust(self, pair: str, leg: Leg, size: Decimal) -> bool:
        book = self._book(pair, leg)
        instrument = self._desk.instruments[leg, pair]
        return book is not None and not instrument.is_large_enough(abs(size), Decimal(book.bid))

    def _book(self, pair: str, leg: Leg) -> Book | None:
        book = self._desk.books.get((leg, pair))
        if book is None or not 0 < book.bid <= book.ask < math.inf:
            return None
        return book if self._clock() - book.time < _OLDEST_BOOK_NS else None

    async def _step(self, pair: PairConfig, read: dict[Leg, Decimal]) -> None:
        """Neither leg gets further ahead of the other than the pair's limit on net exposure."""
        found = [_Holding(leg, size, size) for leg, size in read.items() if size]
        holdings = self._holdings.setdefault(pair.name, found)
        for holding in holdings:
            holding.left = min(holding.left, read[holding.leg], key=abs)
        holdings = [h for h in holdings if h.left and not self._is_dust(pair.name, h.leg, h.left)]
        priced = [(h, book) for h in holdings if (book := self._book(pair.name, h.leg))]
        if len(priced) < len(holdings):
            self._desk.last_trouble = f"no fresh book for {pair.name}"
        elif priced:
            largest_usd = max(abs(float(h.at_first)) * book.ask for h, book in priced)
            stride = max(pair.net_limit_lots, 1) * pair.lot_usd / largest_usd
            target = max(max(h.share_left for h in holdings) - stride, 0)
            await asyncio.gather(*(self._reduce(pair, h, book, target) for h, book in priced))

    async def _reduce(self, pair: PairConfig, holding: _Holding, book: Book, target: float) -> None:
        leg, held = holding.leg, abs(holding.left)
        instrument = self._desk.instruments[leg, pair.name]
        side = SELL if holding.left > 0 else BUY
        best = book.bid if side is SELL else book.ask
        price = instrument.round_price(best * (1 + side * pair.max_slippage_bp * BP), side)
        size = instrument.round_size(float(held) - target * abs(float(holding.at_first)))
        if size > ZERO and not instrument.is_large_enough(held - size, price):
            size = instrument.round_size(float(held))
        if not instrument.is_large_enough(size, price):
            return
        client_id = self._client_ids.next()
        order = (pair.name, client_id, side, price, size, False, True)
        if isinstance(await self._desk.ask(Place, leg, *order), Refused):
            return
        found = await self._desk.ask(QueryOrder, leg, pair.name, client_id)
        if isinstance(found, OrderFound):
            holding.left += side * found.order.filled

"""Prints grouped into takers, each lined up with the books by venue time."""

from collections import deque
from collections.abc import Callable
from typing import Final, NamedTuple

from bot.domain.events import Trade
from bot.domain.history import MidHistory
from bot.domain.sides import Side
from bot.domain.units import BP, MILLISECOND, SECOND
from bot.model.markout import markout_bp, pop_matured

JUMP_WINDOW: Final = 100 * MILLISECOND
# How long a taker's prints may take to arrive: the markout horizon, within these bounds.
_LEAST_PATIENCE: Final = 2 * SECOND
_MOST_PATIENCE: Final = 10 * SECOND
_MOST_WAITING: Final = 100_000
# A print further than this from the centre is a misprint.
_MOST_REACH_BP: Final = 1_000.0


class Taker:
    """All in bp of the centre just before it, and signed its way."""

    def __init__(self, reach: float, markout: float, jump: float) -> None:
        self.reach = reach
        self.markout = markout
        # The reference's move straight after it.
        self.jump = jump


class _Placed(NamedTuple):
    venue_time: int
    side: Side
    centre: float
    reach: float
    jump: float


class TakerTape:
    """Holds prints until their markout is known. Only a stretch of fresh books counts."""

    def __init__(
        self,
        quoted: MidHistory,
        reference: MidHistory,
        centre: Callable[[int], float],
        horizon: int,
    ) -> None:
        self._quoted = quoted
        self._reference = reference
        self._centre = centre
        self._patience = min(max(horizon, _LEAST_PATIENCE), _MOST_PATIENCE)
        self._horizon = horizon
        self._furthest: dict[tuple[int, Side], float] = {}
        self._placed: deque[_Placed] = deque(maxlen=_MOST_WAITING)
        # Prints up to here are a backlog, a repeat or too late.
        self._closed = 0
        self._settled = 0

    def add(self, trade: Trade) -> None:
        if trade.venue_time <= self._closed:
            return
        key = (trade.venue_time, trade.side)
        furthest = self._furthest.get(key)
        if furthest is None:
            if len(self._furthest) < _MOST_WAITING:
                self._furthest[key] = trade.price
        elif (trade.price - furthest) * trade.side > 0:
            self._furthest[key] = trade.price

    def restart(self, now: int) -> None:
        """Drops what the books cannot vouch for: all up to now."""
        self._closed = self._settled = now
        self._furthest = {key: price for key, price in self._furthest.items() if key[0] > now}
        self._placed.clear()

    def settle(self, now: int) -> tuple[list[Taker], float]:
        """The takers whose horizon has newly passed, and the seconds of tape that they cover."""
        self._closed = max(self._closed, now - self._patience)
        if self._furthest:
            self._place(now - self._patience)
        until = max(now - max(self._horizon, self._patience), self._settled)
        seconds = (until - self._settled) / SECOND
        self._settled = until
        takers, horizon = [], self._horizon
        for placed, later in pop_matured(self._placed, self._quoted, horizon, until + horizon):
            # It is the maker's markout, who was on the other side.
            markout = markout_bp(-placed.side, placed.centre, later or placed.centre)
            takers.append(Taker(placed.reach, markout, placed.jump))
        return takers, seconds

    def _place(self, until: int) -> None:
        keys = sorted(self._furthest)
        for index, key in enumerate(keys, 1):
            time, side = key
            if time > until:
                break
            price = self._furthest.pop(key)
            if not (self._quoted.covers(time) and self._reference.covers(time)):
                continue
            centre = self._centre(time)
            reach = side * (price / centre - 1) / BP
            # What the reference does after the next taker is that taker's doing.
            end = time + JUMP_WINDOW
            if index < len(keys):
                end = max(min(end, keys[index][0] - 1), time)
            jump = side * (self._reference.at(end) / self._reference.before(time) - 1) / BP
            if abs(reach) < _MOST_REACH_BP:
                self._placed.append(_Placed(time, side, centre, reach, jump))

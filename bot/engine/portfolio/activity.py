"""How a market has spent its time, and how the price moved after its fills."""

from collections import deque
from typing import Final

from bot.domain.history import MidHistory
from bot.domain.units import SECOND, to_ns
from bot.engine.checkpoint import SavedActivity
from bot.engine.portfolio.ledger import PendingMarkout
from bot.engine.views import Activity
from bot.model.markout import markout_bp, pop_matured

_HORIZONS_S: Final = (0.1, 0.5, 1, 5, 30, 60)
_MOST_WAITING: Final = 10_000


class ActivityLog:
    def __init__(self, saved: SavedActivity, now: int) -> None:
        self.seconds = saved.seconds
        self.square_lot_seconds = saved.square_lot_seconds
        self.square_net_lot_seconds = saved.square_net_lot_seconds
        self.max_abs_lots = saved.max_abs_lots
        self.earlier_orders: Final = saved.orders_sent
        # The time with no quote resting, by reason.
        self.seconds_out: Final = dict(saved.seconds_out)
        # By horizon: the dollars traded, and those times their markout in bp.
        self.markouts: Final = dict(saved.markouts)
        self._side_markouts: Final = dict(saved.side_markouts)
        self._until = now
        self._absent_ns = 0
        self._lots = self._net_lots = 0.0
        self._waiting: dict[int, deque[PendingMarkout]] = {
            to_ns(horizon): deque(maxlen=_MOST_WAITING) for horizon in _HORIZONS_S
        }

    def advance(self, now: int, absent_ns: int, reason: str, lots: float, net_lots: float) -> None:
        """`absent_ns` is all the time so far with no quote. `reason` explains the new part.

        The lots are those that stand from now on.
        """
        seconds, self._until = (now - self._until) / SECOND, now
        self.seconds += seconds
        self.square_lot_seconds += self._lots**2 * seconds
        self.square_net_lot_seconds += self._net_lots**2 * seconds
        self._lots, self._net_lots = lots, net_lots
        if absent_ns > self._absent_ns:
            out_s, reason = (absent_ns - self._absent_ns) / SECOND, str(reason)
            self.seconds_out[reason] = self.seconds_out.get(reason, 0.0) + out_s
            self._absent_ns = absent_ns

    def note_position(self, lots: float) -> None:
        self.max_abs_lots = max(self.max_abs_lots, abs(lots))

    def note_fill(self, fill: PendingMarkout) -> None:
        for fills in self._waiting.values():
            fills.append(fill)

    def resolve_markouts(self, mids: MidHistory, complete_until: int) -> None:
        for horizon_ns, fills in self._waiting.items():
            if not fills or fills[0].venue_time + horizon_ns > complete_until:
                continue
            key = f"{horizon_ns / SECOND:g}"
            buy_key, sell_key = f"buy {key}", f"sell {key}"
            for fill, later in pop_matured(fills, mids, horizon_ns, complete_until):
                markout = markout_bp(fill.size, fill.mid, later or fill.mid)
                _add(self.markouts, key, fill.usd, markout)
                _add(self._side_markouts, buy_key if fill.size > 0 else sell_key, fill.usd, markout)

    def totals(self, orders_sent: int) -> Activity:
        return Activity(
            *(self.seconds, self.square_lot_seconds, self.square_net_lot_seconds),
            *(self.earlier_orders + orders_sent, dict(self.seconds_out), dict(self._side_markouts)),
        )

    def save(self, orders_sent: int) -> SavedActivity:
        return SavedActivity(
            *(self.seconds, self.square_lot_seconds, self.square_net_lot_seconds),
            *(self.max_abs_lots, self.earlier_orders + orders_sent),
            seconds_out=dict(self.seconds_out),
            markouts=dict(self.markouts),
            side_markouts=dict(self._side_markouts),
        )


def _add(sums: dict[str, tuple[float, float]], key: str, usd: float, markout: float) -> None:
    traded, total = sums.get(key) or (0.0, 0.0)
    sums[key] = (traded + usd, total + usd * markout)

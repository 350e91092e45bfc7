"""Decides each hedge from the positions alone, so that no fill can be hedged twice."""

import math
from typing import Final

from bot.domain.units import NEVER, SECOND, to_ns
from bot.engine.account import Account
from bot.engine.exposure import Exposure
from bot.engine.feed import Feed
from bot.engine.orders import Orders
from bot.engine.outbox import Alarm, Deferred, Outbox
from bot.engine.outlook import Outlook
from bot.engine.taker import Taker
from bot.engine.views import Why
from bot.model.hedging import trade_back_to

# Prices and estimates move the edge of a band all the time. Less than this is not traded after it.
_DRIFT_LOTS: Final = 0.02
_UNHEDGED_ALERT_NS: Final = 5 * SECOND


class Hedger:
    def __init__(
        self, account: Account, feed: Feed, outlook: Outlook, outbox: Outbox, review: Deferred
    ) -> None:
        self.taker = Taker(feed, outbox, review)
        self.orders = Orders(outlook.pair.name, account, outbox, self.taker.on_change)
        # A hedge is called for, and has not gone out.
        self.behind = False
        self._account = account
        self._feed = feed
        self._outlook = outlook
        self._outbox = outbox
        self._alarm = Alarm(outbox, review.ask)
        self._last_hedge = 0
        self._behind_since = NEVER

    @property
    def busy(self) -> bool:
        return self.behind or bool(self.orders.unsettled)

    def objection(self) -> Why | None:
        """Why a new fill could not be hedged now."""
        account, rules = self._account, self._feed.instrument
        if self.taker.trouble:
            detail = self.taker.trouble
        elif account.gateway.throttled:
            detail = "the CEX has asked us to wait"
        elif not account.reconciled or self.orders.pair in account.disputed:
            detail = "the CEX's account is not reconciled"
        elif rules is None or not rules.active:
            detail = "the CEX's market is not trading"
        elif self._outbox.now - self._behind_since > SECOND:
            detail = "a hedge is waiting to go out"
        else:
            return None
        return Why("hedge_down", f"cannot hedge: {detail}")

    def hedge(self, exposure: Exposure, position: float, hedge: float, unwinding: bool) -> None:
        """`position` and `hedge` are the parts of each that are ours to look after."""
        now, in_flight = self._outbox.now, exposure.hedge_in_flight
        coins = self._wanted(exposure, position, hedge + in_flight, unwinding)
        if coins * in_flight < 0:
            # It would undo an order that may never have filled.
            coins = 0.0
        reduces = coins * exposure.hedge < 0 and abs(coins) <= abs(exposure.hedge) * (1 + 1e-9)
        if self.taker.trade(self.orders, coins, reduce_only=reduces and not in_flight):
            self._last_hedge, coins = now, 0.0
        self.behind = self.taker.can_trade(coins)
        overdue = self.behind or bool(self.taker.trouble)
        self._behind_since = min(self._behind_since, now) if overdue else NEVER
        pair, leg = self.orders.pair, self._account.leg
        if self.taker.trouble:
            self._outbox.alert("hedge_down", f"cannot hedge: {self.taker.trouble}", pair, leg)
        if now - self._behind_since > _UNHEDGED_ALERT_NS:
            detail = f"an exposure of {exposure.net_lots:+.2f} lots is overdue for its hedge"
            self._outbox.alert("unhedged", detail, pair, leg, "error")

    def _wanted(self, exposure: Exposure, position: float, hedge: float, unwinding: bool) -> float:
        """In the CEX's coins."""
        pair, lots_per_coin = self._outlook.pair, exposure.lots_per_coin
        if not lots_per_coin or (pair.hedge_policy == "off" and not unwinding):
            return 0.0
        if not exposure.hedge_per_coin:
            useless = self._outlook.quoting is not None and self._feed.mid > 0
            return -hedge if useless or (unwinding and not position) else 0.0
        hedge_lots = exposure.in_dex_coins(hedge) * lots_per_coin
        net = position * lots_per_coin + hedge_lots
        plan = self._outlook.plan(position)
        lots = 0.0
        if pair.hedge_policy == "full" or (pair.hedge_policy != "off" and not pair.net_limit_lots):
            lots = -net
        elif pair.hedge_policy != "off":
            lots = trade_back_to(pair.net_limit_lots, net)
            if plan is not None and plan.hedges:
                due = self._last_hedge + to_ns(plan.interval)
                planned = plan.ratio * trade_back_to(plan.threshold, net)
                if due <= self._outbox.now:
                    lots = max(lots, planned, key=abs)
                elif abs(planned) >= _DRIFT_LOTS:
                    self._alarm.set(due)
        if abs(lots) < _DRIFT_LOTS and (pair.proxy_hedge or lots != -net):
            lots = 0.0
        if net * hedge_lots > 0 and (unwinding or plan is None or not plan.hedges):
            # The hedge itself is now the exposure, or part of it.
            spare = -math.copysign(min(abs(net), abs(hedge_lots)), net)
            if unwinding or not pair.proxy_hedge or abs(spare) >= _DRIFT_LOTS:
                lots = max(lots, spare, key=abs)
        return lots / lots_per_coin * exposure.hedge_per_coin

"""Sends each hedge to the venue where it is cheapest now, and moves on when that venue fails."""

import math
from collections.abc import Mapping
from typing import Final

from bot.domain.sides import BUY, SELL, VenueId
from bot.domain.units import BP, NEVER, SECOND, to_ns
from bot.engine.context import Context, Deferred, Timer
from bot.engine.execution.hedge_rest import RestingHedges
from bot.engine.execution.hedge_size import DRIFT_LOTS, HedgeTerms, hedge_size
from bot.engine.execution.hedge_venue import HedgeVenue
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.risk.exposure import Exposure
from bot.engine.risk.limits import HedgeRoom
from bot.engine.strategy.costs import Costs
from bot.model.unwind import slice_usd

_UNHEDGED_ALERT_NS: Final = 5 * SECOND
_STUCK_NS: Final = 2 * SECOND


class Hedger:
    def __init__(
        self,
        venues: list[HedgeVenue],
        costs: Costs,
        context: Context,
        review: Deferred,
    ) -> None:
        self.venues: Final = venues
        # A hedge is called for, and has not gone out.
        self.behind = False
        self._costs = costs
        self._resting = RestingHedges(costs, context, review)
        self._context = context
        self._timer = Timer(context, review.ask)
        self._last_hedge = 0
        self._behind_since = NEVER

    @property
    def has_orders(self) -> bool:
        return any(venue.orders.working for venue in self.venues)

    @property
    def busy(self) -> bool:
        return self.behind or self.has_orders

    @property
    def needs_care(self) -> bool:
        """It has something in hand, or has to see whether a venue's trouble is over."""
        return self.busy or any(venue.executor.trouble for venue in self.venues)

    @property
    def is_stuck(self) -> bool:
        return self._context.now - self._behind_since > _STUCK_NS

    def in_flight(self) -> tuple[float, float]:
        """The coins that orders may yet buy, and sell."""
        buying = selling = 0.0
        for venue in self.venues:
            if venue.orders.working:
                buying += venue.orders.leaves(BUY)
                selling += venue.orders.leaves(SELL)
        return buying, selling

    def least_coins(self) -> float:
        """The smallest order that a working venue takes."""
        venues = self.venues
        if len(venues) > 1:
            venues = [venue for venue in venues if not venue.trouble()] or venues
        return min(venue.executor.least_coins() for venue in venues)

    def room(self, by_margin_usd: Mapping[VenueId, float]) -> HedgeRoom:
        """While another works, a venue that is in trouble counts for no more than it holds."""
        usd = margin_usd = 0.0
        has_choice = len(self.venues) > 1 and not all(each.trouble() for each in self.venues)
        for venue in self.venues:
            most = by_margin_usd.get(venue.session.venue, math.inf)
            if has_choice and venue.trouble():
                most = min(most, venue.position.exposure_usd)
            usd += min(most, venue.session.most_position_usd(venue.orders.pair))
            margin_usd += most
        return HedgeRoom(usd, margin_usd)

    def offer(self, coins: float, least_distance: float) -> tuple[float, float]:
        """As much of this trade as the cheapest sound venue takes, and its cost from the mid."""
        side, best = BUY if coins > 0 else SELL, (0.0, math.inf)
        for venue in self.venues:
            if venue.trouble() or not venue.feed.mid:
                continue
            part = venue.within_margin(coins, least_distance)
            price = venue.feed.executable_price(side, abs(part))
            cost_bp = side * (price / venue.feed.mid - 1) / BP
            cost_bp += self._costs.fee_bp(venue.session.venue)
            if cost_bp < best[1] and not venue.executor.is_dust(part):
                best = (part, cost_bp)
        return best

    def is_closed(self) -> bool:
        """No order is due, and no two venues hold hedges that only offset each other."""
        return not self.busy and not self._opposed()

    def objection(self) -> Cause | None:
        """Why a new fill could not be hedged now."""
        troubles = [venue.trouble() for venue in self.venues]
        if all(troubles):
            return Cause(ReasonCode.HEDGE_DOWN, f"cannot hedge: {'; '.join(troubles)}")
        if self._context.now - self._behind_since > SECOND:
            return Cause(ReasonCode.HEDGE_DOWN, "cannot hedge: a hedge is waiting to go out")
        return None

    def confirm_it_can_follow(self, closing_since: int) -> str:
        """Why a hedge might not follow a closing order. Silent venues are asked for a sign."""
        if (objection := self.objection()) is not None:
            return objection.detail
        working = [venue for venue in self.venues if not venue.trouble()]
        if any(venue.has_answered_since(closing_since) for venue in working):
            return ""
        for venue in working:
            venue.session.check_margin(self._context.now)
        return f"waiting for {working[0].session.venue.label} to answer; it may be in an outage"

    def hedge(self, terms: HedgeTerms, exposure: Exposure, *, may_send: bool) -> None:
        self._resting.follow(terms, exposure)
        waited_s = (self._context.now - self._last_hedge) / SECOND
        coins, wait_s = hedge_size(terms, exposure, self.least_coins(), waited_s)
        if wait_s:
            self._timer.set(self._last_hedge + to_ns(wait_s) + 1)
        venue, coins = self._route(coins, terms, exposure)
        executor, held = venue.executor, venue.held
        reduces = coins * held < 0 and abs(coins) <= abs(held) * (1 + 1e-9)
        reduce_only = reduces and not venue.orders.in_flight()
        may_close = terms.unwinding or exposure.carry is not None
        closes = may_close and reduce_only and abs(coins) >= abs(held) * (1 - 1e-9)
        coins = -held if closes else coins
        self.behind = not executor.is_too_small(coins, closes=closes)
        # A venue's trouble is forgotten only once no hedge is sought, so it cannot hide another's.
        if not self.behind and not (waited_s * SECOND < _UNHEDGED_ALERT_NS and self.has_orders):
            for each in self.venues:
                if not each.orders.working:
                    each.executor.rest()
        if not self.busy:
            self._resting.nothing_owed()
        elif self.behind and may_send and self._resting.place(venue, coins, terms, exposure):
            self._last_hedge, self.behind = self._context.now, False
        elif self.behind and may_send:
            part = venue.affordable(coins) if executor.lacks_margin else coins
            if executor.trade(venue.orders, part, reduce_only=reduce_only):
                self._last_hedge = self._context.now
                self.behind = not executor.is_dust(coins - part)
        self._watch_the_wait(venue, exposure, may_send=may_send)
        if len(self.venues) > 1:
            usable = [each for each in self.venues if _takes_more(each)] or self.venues
            self._costs.use_only([each.session.venue for each in usable])

    def _route(
        self, coins: float, terms: HedgeTerms, exposure: Exposure
    ) -> tuple[HedgeVenue, float]:
        """The venue for the next order, and as much of `coins` as is to go there."""
        venues, now = self.venues, self._context.now
        if len(venues) == 1:
            return venues[0], coins
        if terms.unwinding and (offsetting := self._offsetting(coins, terms, exposure)):
            return offsetting

        # A lasting gap between two venues' prices must not build up hedges against each other.
        may_close = terms.unwinding or exposure.carry is not None
        must_reduce = terms.unwinding or bool(self._opposed())

        def lacks_margin(venue: HedgeVenue) -> bool:
            if not coins or coins != terms.for_account:
                return False
            return venue.within_margin(coins, terms.least_distance) != coins

        def rank(venue: HedgeVenue) -> tuple[bool, bool, bool, int, bool, bool, bool, int, float]:
            reduces, rules = coins * venue.held < 0, venue.feed.instrument
            return (
                venue.session.reconciler.is_absent(venue.orders.pair),
                not venue.feed.can_trade(now),
                bool(venue.trouble()) or bool(rules and rules.delisting and not reduces),
                venue.executor.tried_at if venue.executor.trouble else 0,
                venue.executor.is_too_small(coins, closes=may_close and reduces),
                lacks_margin(venue),
                must_reduce and not reduces,
                _strain(venue, reduces=reduces),
                venue.cost_bp(coins, self._costs.fee_bp(venue.session.venue)) if coins else 0.0,
            )

        best = min(venues, key=rank)
        # It would be wasteful to go through zero here while another venue still holds a hedge.
        left = best.held + best.orders.in_flight()
        others = (each for each in venues if each is not best and not each.trouble())
        can_close = not best.executor.is_too_small(left, closes=may_close)
        if coins * left < 0 and can_close and any(coins * each.held < 0 for each in others):
            coins = min(coins, -left, key=abs)
        return best, coins

    def _offsetting(
        self, coins: float, terms: HedgeTerms, exposure: Exposure
    ) -> tuple[HedgeVenue, float] | None:
        """After an outage two venues may hold opposite hedges. Closing takes a slice off one.

        The exposure that this leaves is then hedged as usual, which takes the slice off the other.
        """
        held = self._opposed()
        if abs(exposure.lots) >= DRIFT_LOTS or self.has_orders or not held:
            return None
        if abs(coins) >= max(self.least_coins(), 1e-12) or any(venue.trouble() for venue in held):
            return None
        venue = min(held, key=lambda venue: abs(venue.held))
        most = slice_usd(terms.pair.lot_usd, terms.pair.max_lots) / venue.position.mark
        size = min(abs(venue.held), max(most, venue.executor.least_coins()))
        return venue, -math.copysign(size, venue.held)

    def _opposed(self) -> list[HedgeVenue]:
        """The venues that hold a hedge, if some of them are long and others short."""
        held = [v for v in self.venues if not v.executor.is_too_small(v.held, closes=True)]
        return held if len({venue.held > 0 for venue in held}) > 1 else []

    def _watch_the_wait(self, venue: HedgeVenue, exposure: Exposure, *, may_send: bool) -> None:
        context, trouble = self._context, venue.executor.trouble
        if not (may_send and (self.behind or trouble or self._resting.is_overdue)):
            self._behind_since = NEVER
            return
        self._behind_since = min(self._behind_since, context.now)
        pair, name = venue.orders.pair, venue.session.venue
        if trouble:
            context.alert(ReasonCode.HEDGE_DOWN, f"cannot hedge: {trouble}", pair, name)
        if context.now - self._behind_since > _UNHEDGED_ALERT_NS:
            detail = f"an exposure of {exposure.net_lots:+.2f} lots is overdue for its hedge"
            context.alert("unhedged", detail, pair, name, "error")


def _takes_more(venue: HedgeVenue) -> bool:
    rules = venue.feed.instrument
    is_going = rules is not None and rules.delisting
    return not (venue.trouble() or is_going or venue.session.margin.state.stop_adding)


def _strain(venue: HedgeVenue, *, reduces: bool) -> int:
    """An account that is short of margin is the first to be relieved, and the last to be loaded."""
    return (-1 if reduces else 1) if venue.session.margin.state.stop_adding else 0

"""One venue on which a market can hedge: whether it can do so now, and at what cost."""

import math
from typing import Final

from bot.domain.events import Refused
from bot.domain.sides import BUY, SELL
from bot.domain.units import BP, SECOND
from bot.engine.config import PairConfig
from bot.engine.context import Context, Deferred
from bot.engine.execution.ioc import IocExecutor
from bot.engine.portfolio.position import VenuePosition
from bot.engine.pricing.prices import Prices
from bot.engine.venues.order import Order
from bot.engine.venues.orders import Orders
from bot.engine.venues.session import VenueSession

_HEARD_FROM_NS: Final = 5 * SECOND
_MARGIN_USED: Final = 0.95


class HedgeVenue:
    def __init__(
        self,
        pair: PairConfig,
        session: VenueSession,
        prices: Prices,
        position: VenuePosition,
        context: Context,
        review: Deferred,
    ) -> None:
        self.session: Final = session
        self.feed: Final = prices.feeds[session.venue]
        self.position: Final = position
        self.executor: Final = IocExecutor(pair, self.feed, position, context, review)
        self.orders: Final = Orders(pair.name, session.gateway, session, context, self._on_change)
        self._review = review
        self._prices = prices
        self._context = context

    @property
    def held(self) -> float:
        return float(self.position.size)

    def trouble(self) -> str:
        """Why an order sent here now might not be filled. It is empty if nothing is known."""
        session, feed, label = self.session, self.feed, self.session.venue.label
        reference = self._prices.reference
        if not session.reconciler.stream_up or session.gateway.unreachable:
            return f"{label} is in an outage, or out of reach"
        if self.executor.trouble:
            return self.executor.trouble
        if session.gateway.throttled:
            return f"{label} has asked us to wait"
        if session.lagging:
            return f"{label} runs behind"
        if not session.is_reconciled(self.orders.pair):
            return f"{label}'s account is not reconciled"
        if feed.instrument is None or not feed.instrument.active:
            return f"{label}'s market is not trading"
        if reference is not None and not reference.trusts(session.venue):
            return f"{label}'s price is outvoted by the other references"
        problem = feed.problem(self._context.now)
        return problem.detail if problem else ""

    def has_answered_since(self, time: int) -> bool:
        """An outage can begin in silence, so only a recent answer shows that the venue is up."""
        return self.session.gateway.answered_as_of >= max(time, self._context.now - _HEARD_FROM_NS)

    def cost_bp(self, coins: float, fee_bp: float) -> float:
        """What this trade would cost, against a price that is the same for all venues.

        A position that is opened has to be closed one day, and one that is reduced saves that.
        """
        feed, side = self.feed, math.copysign(1.0, coins)
        price = feed.executable_price(BUY if coins > 0 else SELL, abs(coins))
        price = self._prices.comparable(feed, price, self._context.now)
        if not (0 < price < math.inf):
            return math.inf
        closing_bp = fee_bp + feed.usual_spread / 2 / BP
        later_bp = -closing_bp if coins * self.held < 0 else closing_bp
        return side * math.log(price) / BP + fee_bp + later_bp

    def affordable(self, coins: float) -> float:
        """Part of a hedge is better than none."""
        session, held, price = self.session, self.held, self.position.mark
        if not price:
            return coins
        most = _MARGIN_USED * session.margin.state.room_usd / price
        most += abs(held) if coins * held < 0 else 0.0
        most = min(most, self._to_cap(coins))
        return coins if self.executor.is_dust(most) else math.copysign(min(abs(coins), most), coins)

    def within_margin(self, coins: float, least_distance: float) -> float:
        """As much of a trade as leaves the account this far from liquidation."""
        margin, price, rules = self.session.margin, self.position.mark, self.feed.instrument
        if not price or rules is None:
            return 0.0
        most = abs(self.held) if coins * self.held < 0 else 0.0
        if not (rules.delisting or margin.state.stop_adding):
            cross, kept = margin.cross_margin(), rules.maintenance_margin
            spare_usd = cross.slack_usd - least_distance * (1 + kept) * cross.exposure_usd
            usd = spare_usd / (least_distance * (1 + kept) + kept)
            # Any market's hedge that is on its way has yet to show in the margin.
            taken_usd = sum(
                (route.orders.taking(BUY) + route.orders.taking(SELL)) * route.position.mark
                for route in self.session.routes.values()
            )
            most += max(min(usd, _MARGIN_USED * margin.state.room_usd) - taken_usd, 0.0) / price
        to_cap = max(self._to_cap(coins) - self.orders.taking(BUY if coins > 0 else SELL), 0.0)
        return math.copysign(min(abs(coins), most, to_cap), coins)

    def _to_cap(self, coins: float) -> float:
        most = self.session.most_position_usd(self.orders.pair) / self.position.mark
        return max(most - math.copysign(1, coins) * self.held, 0.0)

    def _on_change(self, order: Order, refusal: Refused | None) -> None:
        """A resting hedge that comes to nothing is no sign that an immediate one would."""
        if order.post_only:
            self._review.ask()
        else:
            self.executor.on_change(order, refusal)

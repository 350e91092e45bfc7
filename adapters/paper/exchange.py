"""The matching engine and the account, with no wire in front of them."""

import math
from collections.abc import Callable
from typing import Any, Final

from adapters.paper.account import Account, maintenance
from adapters.paper.clearing import Clearing
from adapters.paper.clock import VenueClock
from adapters.paper.liquidity import SAME_PRICE
from adapters.paper.market import Market
from adapters.paper.matching import Tape, match_crossing, match_sweep
from adapters.paper.orders import NO_PRICE, NO_SUCH_ORDER, OrderDesk, Refusal
from bot.domain import commands, events
from bot.domain.events import Accepted, Book, Outcome, Reason, Refused, Sweep, Trade, VenueEvent
from bot.domain.scheduler import Scheduler
from bot.domain.sides import BUY, SELL, Leg
from bot.domain.units import NEVER, SECOND, to_decimal, to_ns
from bot.ports import Emit, PaperTerms

HISTORY: Final = 300
# Venues liquidate on a smoothed price, which one wild tick does not move.
_LIQUIDATION_DELAY_NS: Final = SECOND // 2
_JUST_OVER: Final = 1 + SAME_PRICE
_UNSUPPORTED: Final = Refusal(Reason.UNSUPPORTED, "the venue does not offer this")
_NOT_LISTED: Final = Refusal(Reason.MARKET_CLOSED, "no such market")

# None stands for `Accepted`.
Answer = Outcome | Refusal | None


class Exchange:
    """`execute` answers at once; what the venue says unasked goes to `publish`.

    Both are stamped with the time at which they would reach us. `publish` must not call back in.
    `history` is how many finished orders, fills and payments can still be looked up.
    """

    def __init__(
        self, terms: PaperTerms, scheduler: Scheduler, publish: Emit, history: int = HISTORY
    ) -> None:
        self.terms = terms
        self.clock = VenueClock(scheduler, terms.latency_ns)
        self.account = Account(terms, history)
        self.markets = self.account.markets
        self.clearing = Clearing(terms, self.account, self.clock, publish)
        self.orders = OrderDesk(terms, self.account, self.clearing, self.clock, publish, history)
        self.liquidations = 0
        self._leg = terms.leg
        self._tape = self.orders.tape
        self._publish = publish
        self._margin_called = False
        self._handlers: dict[type[commands.Command], Callable[[Any], Answer]] = {
            commands.Place: self._place,
            commands.Amend: self._amend,
            commands.Cancel: self._cancel,
            commands.ArmDeadMan: self._arm_dead_man,
            commands.QueryOrder: self._find_order,
            commands.QueryOpenOrders: self._list_orders,
            commands.QueryFills: self._list_fills,
            commands.QueryPayments: self._list_payments,
            commands.QueryAccount: self._report_account,
            commands.QueryInstrument: self._report_instrument,
        }

    def execute(self, command: commands.Command) -> Outcome:
        pair = getattr(command, "pair", None)
        if pair is not None and pair not in self.markets:
            return self.refuse(command, _NOT_LISTED)
        answer = self._handlers[type(command)](command)
        if answer is None:
            return Accepted(self.clock.heard_at, self._leg, command.request_id)
        return self.refuse(command, answer) if isinstance(answer, Refusal) else answer

    def refuse(self, command: commands.Command, refusal: Refusal) -> Refused:
        return Refused(*self._head(command), *refusal)

    def observe(self, event: VenueEvent) -> None:
        """See one event of this leg's feed."""
        if type(event) is Book:
            market = self.markets.get(event.pair)
            bid, ask = event.bid, event.ask
            if market is None or not 0 <= bid <= ask > 0:
                return
            before, market.book = market.book, event
            if market.liquidity.taken:
                market.liquidity.refresh(event)
            if self._tape:
                market.recent_books.append(event)
                if before and (before.ask <= market.top_bid or before.bid >= market.top_ask):
                    self.orders.reject_crossers(market, before, event.venue_time)
                if ask <= market.top_bid or bid >= market.top_ask:
                    self.orders.fill(market, match_crossing(market, event), event.venue_time)
            if bid and ask < math.inf:
                market.mark = mark = (bid + ask) / 2
                if not market.safe_low < mark < market.safe_high:
                    self._check_margin()
        elif type(event) is Trade:
            if self._tape and (market := self.markets.get(event.pair)):
                self._on_print(market, event, self._tape)
        elif type(event) is Sweep:
            market = self.markets.get(event.pair)
            if market and not self._tape and _reaches(market, event):
                self.orders.fill(market, match_sweep(market, event), event.venue_time)
        else:
            self._on_notice(event)

    def _on_print(self, market: Market, trade: Trade, tape: Tape) -> None:
        tape.note_lateness(trade.time + self.clock.offset_ns - trade.venue_time)
        if _reaches(market, trade) and 0 < trade.price < math.inf and 0 < trade.size < math.inf:
            self.orders.fill(market, tape.match(market, trade), trade.venue_time)
        # Prints come in order, so none is still on its way to an order that ended before this.
        for order in market.bids + market.asks:
            if order.ended_at < trade.venue_time:
                self.orders.close(order)

    def _on_notice(self, event: VenueEvent) -> None:
        if isinstance(event, events.ClockOffset):
            self.clock.offset_ns = event.offset_ns
        elif isinstance(event, events.MarketEvent) and event.pair in self.markets:
            if isinstance(event, events.FundingRate):
                self.clearing.on_funding_rate(event)
            elif isinstance(event, events.InstrumentChanged):
                self.markets[event.pair].instrument = event.instrument
                self.account.set_safe_ranges()
            elif isinstance(event, events.BookGap):
                self.markets[event.pair].book = None

    def _check_margin(self) -> None:
        self.account.set_safe_ranges()
        if not self._margin_called and self.account.is_marked and self.account.slack < 0:
            self._margin_called = True
            self.clock.at(self.clock.now + _LIQUIDATION_DELAY_NS, self._liquidate, None)

    def _liquidate(self, _: None) -> None:
        """Close everything at the mark. The venue keeps the maintenance margin."""
        self._margin_called = False
        if self.account.slack >= 0:
            return
        self.liquidations += 1
        for market in self.markets.values():
            self.orders.cancel_all(market)
            if market.position:
                self.clearing.trade(
                    market.pair,
                    SELL if market.position > 0 else BUY,
                    to_decimal(float(f"{market.mark:.10g}")),
                    abs(market.position),
                    fee=to_decimal(maintenance(market)),
                    venue_time=self.clock.now,
                )

    def _head(self, command: commands.Command) -> tuple[int, Leg, int]:
        return self.clock.heard_at, self._leg, command.request_id

    def _place(self, place: commands.Place) -> Answer:
        return self.orders.place(self.markets[place.pair], place.client_id, place, place.post_only)

    def _cancel(self, cancel: commands.Cancel) -> Answer:
        return self.orders.cancel(self.markets[cancel.pair], cancel.client_id)

    def _amend(self, amend: commands.Amend) -> Answer:
        if not self.terms.capabilities.amend:
            return _UNSUPPORTED
        market = self.markets[amend.pair]
        return self.orders.cancel(market, amend.client_id) or self.orders.place(
            market, amend.new_client_id, amend, post_only=True
        )

    def _arm_dead_man(self, arm: commands.ArmDeadMan) -> Answer:
        if not self.terms.capabilities.dead_man:
            return _UNSUPPORTED
        market = self.markets[arm.pair]
        market.dead_man_at = NEVER
        if arm.timeout_s > 0:
            market.dead_man_at = due = self.clock.now + to_ns(arm.timeout_s)
            self.clock.at(due, self._fire_dead_man, (market, due))
        return None

    def _fire_dead_man(self, timer: tuple[Market, int]) -> None:
        market, due = timer
        if market.dead_man_at == due:
            market.dead_man_at = NEVER
            self.orders.cancel_all(market)

    def _find_order(self, query: commands.QueryOrder) -> Answer:
        order = self.orders.by_client_id.get(query.client_id)
        if order is None or order.pair != query.pair:
            return NO_SUCH_ORDER
        if not order.rests:
            # The answer is final, so the wait for late prints ends here.
            self.orders.close(order)
        return events.OrderFound(*self._head(query), self.orders.update(order))

    def _list_orders(self, query: commands.QueryOpenOrders) -> Answer:
        orders = tuple(
            events.RestingOrder(order.client_id, order.side, order.price, order.size, order.filled)
            for order in self.markets[query.pair].resting()
        )
        return events.OpenOrders(*self._head(query), query.pair, orders)

    def _list_fills(self, query: commands.QueryFills) -> Answer:
        pair, since = query.pair, query.since
        fills = [
            fill for fill in self.account.fills if fill.venue_time >= since and fill.pair == pair
        ]
        fills.sort(key=lambda fill: fill.venue_time)
        return events.FillHistory(*self._head(query), pair, tuple(fills))

    def _list_payments(self, query: commands.QueryPayments) -> Answer:
        return events.PaymentHistory(
            *self._head(query),
            tuple(each for each in self.account.funding if each.venue_time >= query.since),
            tuple(each for each in self.account.transfers if each.venue_time >= query.since),
        )

    def _report_account(self, query: commands.QueryAccount) -> Answer:
        account = self.account
        if not account.is_marked:
            return NO_PRICE
        return events.AccountReport(
            *self._head(query),
            self.clock.now,
            {
                pair: events.Position(market.position, account.liquidation_price(pair))
                for pair, market in self.markets.items()
            },
            to_decimal(round(account.equity, 8)),
            to_decimal(round(max(account.free_margin, 0.0), 8)),
        )

    def _report_instrument(self, query: commands.QueryInstrument) -> Answer:
        rules = self.markets[query.pair].instrument
        if rules is None:
            return NO_PRICE
        clock = self.clock
        self._publish(
            events.InstrumentChanged(clock.heard_at, self._leg, query.pair, clock.now, rules)
        )
        return None


def _reaches(market: Market, taker: Trade | Sweep) -> bool:
    if taker.side is BUY:
        return taker.price * _JUST_OVER >= market.top_ask
    return taker.price <= market.top_bid * _JUST_OVER

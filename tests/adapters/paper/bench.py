"""A paper venue on a virtual clock, driven by hand: ETH at 2000, tick 0.01, size step 0.001."""

from decimal import Decimal

from adapters.paper import PaperVenue
from adapters.paper.outsider import Outsider
from bot.domain.commands import Cancel, Place
from bot.domain.events import Book, Fill, InstrumentChanged, OrderUpdate, Outcome, Trade
from bot.domain.instrument import Instrument
from bot.domain.scheduler import Scheduler
from bot.domain.sides import DEX
from bot.domain.units import DAY, to_ns
from bot.ports import PaperTerms

START = 20_000 * DAY
RULES = Instrument(Decimal("0.01"), Decimal("0.001"), min_notional=Decimal(5))


class Bench:
    """It is also a `bot.testing.Harness`."""

    leg = DEX
    pair = "ETH"
    instrument = RULES

    def __init__(self, venue=PaperVenue, capital=100_000, pairs=("ETH",), book=True, **terms):
        self.scheduler = Scheduler(START)
        self.events = []
        self.terms = PaperTerms(DEX, pairs, Decimal(capital), **terms)
        self.venue = venue(self.terms, self.scheduler, self.events.append)
        self.exchange = getattr(self.venue, "venue", self.venue).exchange
        self.account = self.exchange.account
        self.outsider = Outsider(self.exchange)
        self._requests = 0
        for pair in pairs:
            self.see(InstrumentChanged, RULES, pair=pair)
            if book:
                self.book(1999, 2001, pair=pair)

    @property
    def now(self):
        return self.scheduler.now

    def run(self, seconds=0.001):
        self.scheduler.run_before(self.now + to_ns(seconds))

    def see(self, kind, *fields, pair="ETH", late_s=0):
        self.venue.observe(kind(self.now, DEX, pair, self.now - to_ns(late_s), *fields))
        self.run()

    def book(self, bid, ask, bid_size=None, ask_size=None, **when):
        self.see(Book, float(bid), float(ask), bid_size, ask_size, **when)

    def depth(self, bids, asks, **when):
        tops = (bids[0][0], asks[0][0], bids[0][1], asks[0][1])
        self.see(Book, *tops, tuple(bids), tuple(asks), **when)

    def trade(self, side, price, size, trade_id="", **when):
        self.see(Trade, side, price, size, trade_id, **when)

    def send(self, kind, *fields):
        self._requests += 1
        self.venue.submit([kind(self._requests, DEX, *fields)])
        return self._requests

    def outcome(self, request_id):
        return next((o for o in self.heard(Outcome) if o.request_id == request_id), None)

    def ask(self, kind, *fields):
        request_id = self.send(kind, *fields)
        self.run(2 * self.terms.latency_ns / 1e9 + 0.001)
        return self.outcome(request_id)

    def place(self, name, side, price, size, post_only=True, reduce_only=False, pair="ETH"):
        price, size = Decimal(str(price)), Decimal(str(size))
        return self.ask(Place, pair, name, side, price, size, post_only, reduce_only)

    def cancel(self, name):
        return self.ask(Cancel, "ETH", name)

    def heard(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def filled(self, name):
        return float(sum(fill.size for fill in self.account.fills if fill.client_id == name))

    def fills(self):
        return [(fill.side, float(fill.price), float(fill.size)) for fill in self.heard(Fill)]

    def updates(self, name):
        return [(u.status, float(u.filled)) for u in self.heard(OrderUpdate) if u.client_id == name]

    def resting(self):
        return [order.client_id for order in self.exchange.markets["ETH"].resting()]

    def best_prices(self):
        book = self.exchange.markets["ETH"].book
        return book.bid, book.ask

    async def wait(self, seconds):
        self.run(seconds)

    async def fill(self, order):
        self.outsider.fill_order(order.client_id)

"""Takes fills and payments into the books, each once, whichever way and how often they come."""

from bot.domain.client_ids import is_ours
from bot.domain.events import Fill, FundingPaid, Transfer
from bot.domain.sides import DEX, Leg
from bot.domain.units import BP, MINUTE, NEVER
from bot.engine.accounting.books import Books, is_new, payment_key
from bot.engine.outbox import Outbox
from bot.engine.pair import Pair
from bot.engine.records import Entry, FillBooked, FundingBooked, TransferBooked


class Bookkeeper:
    def __init__(self, books: Books, pairs: dict[str, Pair], outbox: Outbox) -> None:
        self.books = books
        self.clock_offsets: dict[Leg, int] = dict.fromkeys(Leg, 0)
        self._pairs = pairs
        self._outbox = outbox

    def enter(self, entry: Entry) -> None:
        self.books.apply(entry)
        self._outbox.records.append(entry)

    def on_fill(self, fill: Fill) -> bool:
        """Whether it was new."""
        pair = self._pairs.get(fill.pair)
        orders = pair.orders(fill.leg) if pair else None
        if pair is None or orders is None:
            return False
        holding, account = pair.ledger.holding(fill.leg), orders.account
        born = pair.state.born + self.clock_offsets[fill.leg]
        now, order = self._outbox.now, orders.unsettled.get(fill.client_id)
        # A young order's fill cannot be an old one, whatever a clock that has stepped back says.
        young = order is not None and now - order.sent_at < MINUTE
        if not is_new(holding.seen, fill.trade_id, NEVER if young else fill.venue_time, born):
            return False
        price, size = float(fill.price), float(fill.size)
        if not (0 < price < 1e40 and 0 < size < 1e40 and fill.fee_usd.is_finite()):
            detail = f"trade {fill.trade_id} makes no sense: {fill.size} at {fill.price}"
            self._outbox.alert("bad_fill", detail, pair.name, fill.leg, "error")
            return False
        before = holding.position
        to_dex_ns = self.clock_offsets[DEX] - self.clock_offsets[fill.leg]
        mid = pair.ledger.mid_before(fill, to_dex_ns)
        account.past_positions.append((now, pair.name, before))
        account.gateway.budget.earn(price * size)
        self.enter(FillBooked(now, fill, mid))
        if fill.leg is DEX:
            if pair.prices.dex.history.covers(fill.venue_time):
                pair.activity.note_fill(fill.venue_time, fill.side * size * price, mid)
            if abs(holding.position) > abs(before):
                sums, lots = (
                    pair.state.activity,
                    float(holding.position) * price / pair.config.lot_usd,
                )
                sums.max_abs_lots = max(sums.max_abs_lots, abs(lots))
            if order is not None and order.post_only:
                moved_bp = fill.side * (1 - pair.quoter.centre_now() / order.centre) / BP
                pair.estimation.learner.on_own_fill(fill.venue_time, fill.side, price, moved_bp)
        if order is not None:
            orders.on_fill(fill, order)
        elif holding.agreed and not is_ours(fill.client_id):
            detail = (
                f"a {fill.side.label} of {fill.size} on the {fill.leg.name} was no order of ours: "
                "a manual trade, a liquidation or deleveraging"
            )
            pair.halt("outside_change", detail, fill.leg)
        pair.refresh_soon.ask()
        return True

    def on_payment(self, payment: FundingPaid | Transfer) -> bool:
        """Whether it was new."""
        now, born = self._outbox.now, self.books.state.born
        entry: FundingBooked | TransferBooked
        if isinstance(payment, Transfer):
            entry = TransferBooked(now, payment)
        elif payment.pair in self._pairs:
            entry, born = FundingBooked(now, payment), self._pairs[payment.pair].state.born
        else:
            return False
        born += self.clock_offsets[payment.leg]
        seen, time = self.books.payments(payment.leg), payment.venue_time
        fresh = time >= born and is_new(seen, payment_key(entry), time, born)
        if fresh and payment.amount_usd.is_finite():
            self.enter(entry)
        return fresh

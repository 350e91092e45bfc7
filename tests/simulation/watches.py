"""The invariants about money. They judge by the market as it was before any book was widened."""

from bot.domain.commands import Amend, Place
from bot.domain.units import BP, SECOND
from tests.simulation.scenario import LOT_USD

# Half a spread, the premium's noise, and rounding to the grid.
NOISE_BP = 8
NOTICED_WITHIN_NS = 3 * SECOND


class PriceWatch:
    """No order is priced beyond its cap from the last good fair price that the engine heard."""

    def __init__(self, pairs):
        self._pairs = pairs
        self._good = {}
        self._thin_since = {}

    def hear(self, book, true_book):
        key = (book.leg, book.pair)
        if book is true_book:
            self._good[key] = (book.bid + book.ask) / 2
            self._thin_since.pop(key, None)
        else:
            self._thin_since.setdefault(key, book.time)
            # A side that still stands has moved the price, if it has passed it.
            if key in self._good:
                self._good[key] = min(max(self._good[key], book.bid), book.ask)

    def check(self, command, now):
        if not isinstance(command, Place | Amend):
            return
        pair, key = self._pairs[command.pair], (command.leg, command.pair)
        if isinstance(command, Amend) or command.post_only:
            cap_bp = pair.price_band_bp
        elif key in self._thin_since:
            waited_s = (now - self._thin_since[key]) / SECOND
            cap_bp = (pair.max_slippage_bp + NOISE_BP) * (1 + waited_s / 5)
        else:
            cap_bp = 5 * pair.max_slippage_bp + NOISE_BP
        # Any venue's price will do, since one may have had no good book for a while.
        fairs = [mid for (_, name), mid in self._good.items() if name == command.pair]
        beyond_bp = min(
            command.side * (float(command.price) / fair - 1) / BP for fair in fairs if fair
        )
        assert beyond_bp <= cap_bp, f"{command} is {beyond_bp:.0f} bp beyond the fair price"


def check_closing(fill, net_lots, least_hedge_lots, drift):
    """Closing leaves the DEX at most a slice ahead of its hedge. Here a slice is a lot."""
    ahead = fill.side * net_lots
    assert ahead <= (1 + least_hedge_lots) * drift, f"closing left {net_lots} lots unhedged"


class LossWatch:
    """A loss that stands beyond its limit halts the pairs."""

    def __init__(self, limit_usd, pairs):
        self.pairs = pairs
        self._limit_usd = limit_usd
        self._doubt_usd = sum(pair.max_lots for pair in pairs) * LOT_USD * NOISE_BP * BP
        self._from_usd = 0.0
        self._beyond_since = None

    def is_beyond(self, profit_usd):
        return self._from_usd - profit_usd > self._limit_usd + self._doubt_usd

    def look(self, profit_usd, now, *, should_have_halted):
        if not should_have_halted:
            self._beyond_since = None
            return
        self._beyond_since = self._beyond_since or now
        assert now - self._beyond_since < NOTICED_WITHIN_NS, (
            f"a loss of ${-profit_usd:.2f} passed its limit of ${self._limit_usd} unnoticed"
        )

    def forgive(self, profit_usd):
        self._from_usd = min(self._from_usd, profit_usd)


class CarrierWatch:
    """The account's hedge never outgrows what the other pairs leave beyond the band.

    Theirs are the booked positions, since a fill that was not heard of cannot be netted.
    """

    def __init__(self, carriers, band_lots):
        self._carriers = carriers
        self._band_lots = band_lots
        # By order of the carrier, in turn: the others' net lots when it was sent.
        self._sent = {}

    def send(self, order, nets):
        self._sent[order.client_id] = nets

    def check(self, fill, net_lots, drift):
        since = list(self._sent).index(fill.client_id)
        most = max(
            sum(
                max(-fill.side * lots, 0) if name in self._carriers else -fill.side * lots
                for name, lots in nets.items()
            )
            for nets in list(self._sent.values())[since:]
        )
        allowed = max(most + (drift - 1) * (abs(most) + 5) - self._band_lots, 0.001)
        assert fill.side * net_lots <= allowed, f"carried {net_lots} lots against {most}"


def true_profit_usd(exchanges, mids, name):
    profit = 0.0
    for leg, exchange in exchanges.items():
        account = exchange.account
        fills = [fill for fill in account.fills if fill.pair == name]
        profit -= float(sum(f.side * f.size * f.price + f.fee_usd for f in fills))
        profit += float(sum(p.amount_usd for p in account.funding if p.pair == name))
        profit += account.markets[name].held * mids[leg, name]
    return profit

"""The venue's books: cash, positions, history and cross margin."""

import math
from collections import deque
from decimal import Decimal

from adapters.paper.market import Market
from adapters.paper.order import Order
from bot.domain.events import Fill, FundingPaid, Transfer
from bot.domain.sides import BUY
from bot.domain.units import ZERO
from bot.ports import PaperTerms


class Account:
    def __init__(self, terms: PaperTerms, history: int) -> None:
        self.leverage = terms.leverage
        self.markets = {pair: Market(pair, terms.positions.get(pair, ZERO)) for pair in terms.pairs}
        # The capital and transfers.
        self.deposited_usd = terms.capital_usd
        # What trades, fees and funding have paid in and out; positions are not valued in it.
        self.cash_usd = terms.cash_usd
        self.fees_usd = ZERO
        self.funding_usd = ZERO
        self.volume_usd = 0.0
        self.fill_count = 0
        self.fills: deque[Fill] = deque(maxlen=history)
        self.funding: deque[FundingPaid] = deque(maxlen=history)
        self.transfers: deque[Transfer] = deque(maxlen=history)
        self._balance = float(self.deposited_usd + self.cash_usd)

    def position(self, pair: str) -> Decimal:
        return self.markets[pair].position

    def book_fill(self, fill: Fill) -> None:
        market = self.markets[fill.pair]
        value = fill.price * fill.size
        market.position += fill.side * fill.size
        market.held = float(market.position)
        self.cash_usd -= fill.side * value + fill.fee_usd
        self.fees_usd += fill.fee_usd
        self.volume_usd += float(value)
        self.fill_count += 1
        self.fills.append(fill)
        self._rebalance()

    def book_funding(self, payment: FundingPaid) -> None:
        self.cash_usd += payment.amount_usd
        self.funding_usd += payment.amount_usd
        self.funding.append(payment)
        self._rebalance()

    def book_transfer(self, transfer: Transfer) -> None:
        self.deposited_usd += transfer.amount_usd
        self.transfers.append(transfer)
        self._rebalance()

    @property
    def is_marked(self) -> bool:
        """False after a restart, until every market with a position has shown a price."""
        return all(market.mark or not market.held for market in self.markets.values())

    @property
    def equity(self) -> float:
        return self._balance + sum(market.held * market.mark for market in self.markets.values())

    @property
    def free_margin(self) -> float:
        """Equity less the margin for each position as it would be if one side's orders filled."""
        free = self._balance
        for market in self.markets.values():
            held = market.held
            long, short = held + market.buying, market.selling - held
            free += (held - (long if long > short else short) / self.leverage) * market.mark
        return free

    def can_carry(self, market: Market, order: Order) -> bool:
        long, short = market.held + market.buying, market.selling - market.held
        room = short - long if order.side is BUY else long - short
        added = order.unfilled - room if room > 0 else order.unfilled
        if added <= order.unfilled * 1e-9:
            return True
        return added * order.level <= self.free_margin * self.leverage

    @property
    def slack(self) -> float:
        """Equity above the maintenance margin. Below zero the account is liquidated."""
        return self.equity - sum(
            abs(market.held) * market.mark * maintenance(market) for market in self.markets.values()
        )

    def liquidation_price(self, pair: str) -> float | None:
        """With every other price as it is. None where no price would do it."""
        market = self.markets[pair]
        price = _price_that_costs(market, self.slack) if market.held else 0.0
        return price if price > 0 else None

    def set_safe_ranges(self) -> None:
        """Share the slack out, so that a book inside its market's range needs no margin check."""
        held = sum(1 for market in self.markets.values() if market.held)
        share = self.slack / held if held and self.is_marked else -math.inf
        for market in self.markets.values():
            market.safe_low, market.safe_high = 0.0, math.inf
            if market.held > 0:
                market.safe_low = _price_that_costs(market, share)
            elif market.held < 0:
                market.safe_high = _price_that_costs(market, share)

    def _rebalance(self) -> None:
        self._balance = float(self.deposited_usd + self.cash_usd)
        self.set_safe_ranges()


def maintenance(market: Market) -> float:
    return market.instrument.maintenance_margin if market.instrument else 0.0


def _price_that_costs(market: Market, slack: float) -> float:
    return market.mark - slack / (market.held - abs(market.held) * maintenance(market))

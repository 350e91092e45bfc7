"""A pair's position and hedge, in the DEX's coins and in lots."""

from bot.engine.accounting.ledger import Ledger
from bot.engine.strategy.outlook import Outlook


class Exposure:
    """A reading, as of the last `measure`."""

    def __init__(self, ledger: Ledger, outlook: Outlook) -> None:
        self.position = 0.0
        # In the CEX's coins.
        self.hedge = 0.0
        self.hedge_in_flight = 0.0
        # The parts of the two that somebody else traded.
        self.outside_position = 0.0
        self.outside_hedge = 0.0
        # The CEX's coins that offset one of the DEX's; 0.0 where none do.
        self.hedge_per_coin = 1.0
        self.lots_per_coin = 0.0
        self._ledger = ledger
        self._outlook = outlook

    def measure(self, hedge_in_flight: float) -> None:
        ledger, pair = self._ledger, self._outlook.pair
        self.position = float(ledger.dex.position)
        self.hedge = float(ledger.cex.position)
        self.outside_position = float(ledger.dex.outside)
        self.outside_hedge = float(ledger.cex.outside)
        self.hedge_in_flight = hedge_in_flight
        price = ledger.dex.mark if pair.proxy_hedge else ledger.dex.mark or ledger.cex.mark
        self.lots_per_coin = price / pair.lot_usd
        if pair.proxy_hedge:
            cex_mark = ledger.cex.mark
            self.hedge_per_coin = self._outlook.beta() * price / cex_mark if cex_mark else 0.0

    def in_dex_coins(self, hedge: float) -> float:
        return hedge / self.hedge_per_coin if self.hedge_per_coin else 0.0

    @property
    def lots(self) -> float:
        return self.position * self.lots_per_coin

    @property
    def net(self) -> float:
        """What is certainly unhedged, in the DEX's coins."""
        return self.position + self.in_dex_coins(self.hedge)

    @property
    def net_lots(self) -> float:
        return self.net * self.lots_per_coin

    @property
    def expected_net_lots(self) -> float:
        """Once the hedges in flight have filled."""
        return (self.net + self.in_dex_coins(self.hedge_in_flight)) * self.lots_per_coin

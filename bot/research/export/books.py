"""Average-cost books of one venue, in exact decimals."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from bot.domain.units import ZERO, to_decimal


@dataclass(frozen=True)
class Movement:
    """What an entry changes. Movements add up, so that periods do."""

    size: Decimal = ZERO
    # What the open position cost; negative for a short one.
    cost_usd: Decimal = ZERO
    realised_usd: Decimal = ZERO
    # What we paid; a rebate is negative.
    fees_usd: Decimal = ZERO
    funding_usd: Decimal = ZERO
    transfers_usd: Decimal = ZERO

    def __add__(self, other: "Movement") -> "Movement":
        return Movement(
            self.size + other.size,
            self.cost_usd + other.cost_usd,
            self.realised_usd + other.realised_usd,
            self.fees_usd + other.fees_usd,
            self.funding_usd + other.funding_usd,
            self.transfers_usd + other.transfers_usd,
        )

    @property
    def cash_usd(self) -> Decimal:
        return self.realised_usd - self.fees_usd + self.funding_usd + self.transfers_usd


def total(movements: Iterable[Movement]) -> Movement:
    return sum(movements, Movement())


def trade(held: Movement, size: Decimal, price: Decimal, fee_usd: Decimal = ZERO) -> Movement:
    """`size` is signed. What rounding leaves stays in the cost, and is realised on going flat."""
    if held.size * size >= 0:
        return Movement(size, size * price, ZERO, fee_usd)
    if abs(size) >= abs(held.size):
        realised = held.size * price - held.cost_usd
    else:
        realised = round(-size * (price - held.cost_usd / held.size), 8)
    return Movement(size, size * price + realised, realised, fee_usd)


class Period(NamedTuple):
    """`since <= time < until`."""

    since: int
    until: int

    def holds(self, time: int) -> bool:
        return self.since <= time < self.until


class Books:
    """Totals by pair. Transfers belong to none, and are kept under None."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self.before: dict[str | None, Movement] = defaultdict(Movement)
        self.during: dict[str | None, Movement] = defaultdict(Movement)
        self.ever: dict[str | None, Movement] = defaultdict(Movement)
        # The balance before the first entry, worked back from the first equity that was read.
        self.first_balance_usd: Decimal | None = None

    def book(self, time: int, pair: str | None, movement: Movement) -> None:
        self.ever[pair] += movement
        if time < self._period.since:
            self.before[pair] += movement
        elif time < self._period.until:
            self.during[pair] += movement

    def unrealised_usd(self, mids: Mapping[str, float]) -> Decimal:
        """A position with no mid is held at its cost."""
        gains = (
            held.size * to_decimal(mids[pair]) - held.cost_usd
            for pair, held in self.ever.items()
            if pair and pair in mids
        )
        return round(sum(gains, ZERO), 8)

    def balance_usd(self, venue_equity_usd: Decimal, unrealised_usd: Decimal) -> Decimal:
        """The balance now. The first equity that the venue reports fixes where it started."""
        cash = total(self.ever.values()).cash_usd
        if self.first_balance_usd is None:
            self.first_balance_usd = round(venue_equity_usd - unrealised_usd - cash, 8)
        return self.first_balance_usd + cash

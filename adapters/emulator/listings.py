"""The markets that the emulated venues list besides those being quoted. All figures are made up."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Final

from bot.domain.sides import CEX, DEX, Leg


@dataclass(frozen=True)
class Listing:
    """Prices are USDT for one coin, and sizes are single coins."""

    coin: str
    price: float
    tick_size: Decimal
    size_step: Decimal
    volume_usd_per_day: float = 20e6
    dex_spread_bp: float = 10
    dex_funding_bp_per_hour: float = 0.125
    cex_funding_bp_per_hour: float = 0.1
    # The venues that list it, and the coins in one listed unit there.
    units: dict[Leg, int] = field(default_factory=lambda: {DEX: 1, CEX: 1})


_THOUSANDS: Final = {DEX: 1000, CEX: 1000}

ETH: Final = Listing("ETH", 2000, Decimal("0.01"), Decimal("0.001"), 900e6, 8)
USDC: Final = Listing("USDC", 1, Decimal("0.00001"), Decimal(1), 30e6, 0, 0, 0, {CEX: 1})
CATALOGUE: Final = (
    Listing("BTC", 60_000, Decimal("0.1"), Decimal("0.001"), 2e9, 0.3),
    ETH,
    Listing("SOL", 150, Decimal("0.01"), Decimal("0.01"), 300e6, 2, 0.2),
    Listing("KAVA", 0.4, Decimal("0.0001"), Decimal("0.1"), 2e6, 18, -0.4, 0.05),
    Listing("1INCH", 0.25, Decimal("0.0001"), Decimal(1), 0.3e6, 30, 0.9),
    Listing("PEPE", 12e-6, Decimal("1e-10"), Decimal(1000), 60e6, 6, 0.3, units=_THOUSANDS),
    Listing("FLOKI", 9e-5, Decimal("1e-9"), Decimal(1000), 5e6, 14, units={DEX: 1000, CEX: 1}),
    Listing("PURR", 0.2, Decimal("0.00001"), Decimal(1), 1e6, 25, units={DEX: 1}),
)

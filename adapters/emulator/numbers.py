"""Numbers as each venue writes them, and as a venue reads them."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Final

from bot.domain.units import ZERO

# Writes a price or a size that lies on the grid given.
Style = Callable[[Decimal, Decimal], str]

_NUMBER: Final = re.compile(r"[0-9]{1,14}(\.[0-9]{1,14})?")


def padded(value: Decimal, grid: Decimal) -> str:
    return f"{value:.{max(decimals(grid), decimals(value))}f}"


def trimmed(value: Decimal, _grid: Decimal = ZERO) -> str:
    return f"{value.normalize():f}"


def pointed(value: Decimal, _grid: Decimal = ZERO) -> str:
    text = trimmed(value)
    return text if "." in text else text + ".0"


def amount(value: Decimal | float) -> str:
    """Money, rates and marks, which lie on no grid."""
    return f"{value:.8f}"


def decimals(value: Decimal) -> int:
    return max(0, -int(value.normalize().as_tuple().exponent))


def parse_number(text: object) -> Decimal | None:
    """No venue takes a sign, an exponent or a space."""
    return Decimal(text) if isinstance(text, str) and _NUMBER.fullmatch(text) else None

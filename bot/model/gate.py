"""Whether a market is worth quoting: the share of the half-spread that is lost."""

import math
from typing import Final

ENTRY_EDGE: Final = 0.95
EXIT_EDGE: Final = 1.05
ENTRY_STANDARD_ERRORS: Final = 2.0


def loss_share(alpha: float, fee: float, depth: float) -> float:
    """ξ: adverse selection and fee over the depth. Quoting pays below 1."""
    if depth > 0:
        return (alpha + fee) / depth
    # At or inside the centre there is no spread to share: only a rebate can pay.
    return 0.0 if alpha + fee < depth else math.inf


def is_open(
    was_open: bool,
    xi: float,
    standard_error: float,
    *,
    entry_edge: float = ENTRY_EDGE,
    exit_edge: float = EXIT_EDGE,
) -> bool:
    """Hysteresis: enter on confidence that quoting pays, leave once it looks as if it does not."""
    if was_open:
        return xi <= exit_edge
    return xi + ENTRY_STANDARD_ERRORS * standard_error < entry_edge


def band_width(xi_sigma: float, switch_cost: float, profit_rate: float) -> float:
    """The best gap between the edges, for the cost of one entry plus one exit."""
    return math.cbrt(6 * xi_sigma**2 * switch_cost / profit_rate)

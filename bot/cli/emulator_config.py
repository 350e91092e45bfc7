"""The configuration that `perpmaker emulate` writes: the one given, pointed at the emulator."""

from typing import Any, Final

import tomlkit

from bot.cli.settings.document import Document
from bot.domain.sides import Leg

# The model is pinned to the emulator's lively market, and every fill is hedged.
DEFAULT: Final = """
capital_usd = 10_000
leverage = 3
cex = {}

[pairs.ETH]
lot_usd = 100
max_lots = 20
entry_gate = false
hedge_policy = "full"

[pairs.ETH.model]
sigma_bp_per_sqrt_s = 1.7
arrivals_per_hour = 3600
reach_bp = 8
adverse_selection_bp = 0.5
adverse_selection_slope = 0
centre_weight = 1
"""

HEADING: Final = """\
# Written by `perpmaker emulate`. These addresses lead to simulated venues on this machine, and last
# as long as that process. Their keys are in keys.env, beside this file.
"""
# What is left of [dex] and [cex] is the same on any venue.
_VENUE_KEYS_KEPT: Final = ("stale_after_s", "dead_man_s", "budget_share")
_PAIR_KEYS_DROPPED: Final = ("simulation", "dex_multiplier", "cex_multiplier")


def emulator_config(
    document: Document, emulator: Any, names: dict[str, str], state_dir: str
) -> str:
    """`names` gives each pair's name on the emulator. A real run's state folder is never reused."""
    values = document.values
    trading = "live" if emulator.can_trade else "paper"
    config: dict[str, Any] = {"trading": trading, **values}
    config |= {"trading": trading, "state_dir": state_dir}
    legs = [leg for leg in Leg if leg is Leg.DEX or leg in values]
    for leg in legs:
        venue = emulator.venues[leg]
        kept = {key: x for key, x in values.get(leg, {}).items() if key in _VENUE_KEYS_KEPT}
        addresses = {"adapter": venue.name, "rest_url": venue.rest_url, "ws_url": venue.ws_url}
        config[leg.value] = addresses | kept
    config["pairs"] = {
        name: {key: x for key, x in table.items() if key not in _PAIR_KEYS_DROPPED}
        | {f"{leg}_symbol": emulator.symbol(leg, names[name]) for leg in legs}
        for name, table in config.pop("pairs").items()
    }
    return HEADING + tomlkit.dumps(config)

"""A strategy says how deep it wants to quote. It sees no order, and risk has the last word."""

from typing import Final

from bot.engine.strategy.baselines import avellaneda_stoikov, fixed_spread
from bot.engine.strategy.optimal import optimal
from bot.engine.strategy.target import Strategy

STRATEGIES: Final[dict[str, Strategy]] = {
    "optimal": optimal,
    "fixed": fixed_spread,
    "avellaneda_stoikov": avellaneda_stoikov,
}

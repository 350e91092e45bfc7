"""perpmaker from Python: research with tables in and out, and all that a plug-in needs."""

from importlib import import_module
from typing import TYPE_CHECKING

from pydantic import Field

from bot.domain.errors import BadInputError, PerpmakerError, RunError
from bot.domain.events import Book, Fill, Trade
from bot.engine.plugins.protocols import (
    HedgePolicy,
    Hooks,
    Level,
    Quotes,
    Signal,
    StandDown,
    Strategy,
)
from bot.engine.strategy.policy import MarketView
from perpmaker.params import Params

if TYPE_CHECKING:
    from perpmaker.research import backtest, calibrate, open_state, split_backtest, sweep
    from perpmaker.results import CalibrationResult, RunResult, SplitResult, SweepResult
    from perpmaker.tapes import Tape, read_tape
else:

    def __getattr__(name):
        """The research tools wait until they are used: a daemon imports this for its plug-ins."""
        for module in ("results", "tapes", "research") if name in __all__ else ():
            if found := getattr(import_module(f"perpmaker.{module}"), name, None):
                return found
        raise AttributeError(f"module 'perpmaker' has no attribute {name!r}")

    def __dir__():
        return __all__


__all__ = [
    "BadInputError",
    "Book",
    "CalibrationResult",
    "Field",
    "Fill",
    "HedgePolicy",
    "Hooks",
    "Level",
    "MarketView",
    "Params",
    "PerpmakerError",
    "Quotes",
    "RunError",
    "RunResult",
    "Signal",
    "SplitResult",
    "StandDown",
    "Strategy",
    "SweepResult",
    "Tape",
    "Trade",
    "backtest",
    "calibrate",
    "open_state",
    "read_tape",
    "split_backtest",
    "sweep",
]

"""One market's stage, and the halts and orders that stand on it. They survive a restart."""

from enum import StrEnum
from typing import Final

from msgspec import Struct
from msgspec.structs import replace

from bot.domain.events import Action
from bot.domain.units import NEVER
from bot.engine.reasons import Cause

ACCOUNT_LOSS_HALTS: Final = ("daily_loss", "drawdown")
PAIR_LOSS_HALTS: Final = ("pair_daily_loss", "pair_drawdown")
LOSS_HALTS: Final = ACCOUNT_LOSS_HALTS + PAIR_LOSS_HALTS
FLATTENS: Final = (Action.FLATTEN, Action.FLATTEN_PASSIVE)


class Stage(StrEnum):
    """Without a `[universe]`, every market is `QUOTING`."""

    WATCHING = "watching"
    ACTIVATING = "activating"
    QUOTING = "quoting"
    DRAINING = "draining"
    # It holds the account's hedge, and is not quoted.
    CARRYING = "carrying"


class Tenure(Struct, frozen=True):
    stage: Stage
    since: int
    # Its latest time out of `WATCHING`. What an account did there outside that time is not ours.
    began: int
    ended: int

    def after(self, stage: Stage, now: int) -> "Tenure":
        began = now if self.stage is Stage.WATCHING else self.began
        return Tenure(stage, now, began, now if stage is Stage.WATCHING else NEVER)


class Controls(Struct, frozen=True):
    halt: Cause | None = None
    # The operator's standing order: pause, flatten, flatten_passive, or empty.
    hold: str = ""
    # The market was flattened as far as the venues' minimums allow, and has not traded since.
    only_dust: bool = False
    # A loss limit has fired, though `halt` may name an earlier cause.
    stopped_out: bool = False
    # `hold` comes from a flatten that answered a halt, so the two are lifted together.
    flattened_in_halt: bool = False
    # The pause ended a flatten, so the account's hedge must not come back here.
    flattened: bool = False

    def after(self, code: str, detail: str) -> "Controls":
        """`code` is an operator's order or a halt. An empty one lifts both."""
        if not code:
            return Controls(only_dust=self.only_dust)
        if code == Action.PAUSE:
            # The pause that ends a flatten has a detail, and the operator's own has none.
            in_halt, only_dust = self.flattened_in_halt and bool(detail), bool(detail)
            paused = replace(self, hold=code, flattened=only_dust or self.flattened)
            return replace(paused, flattened_in_halt=in_halt, only_dust=only_dust or self.only_dust)
        if code in FLATTENS:
            in_halt = self.flattened_in_halt or (self.halt is not None and not self.hold)
            return replace(self, hold=code, flattened_in_halt=in_halt)
        stopped_out = self.stopped_out or code in LOSS_HALTS
        return replace(self, halt=self.halt or Cause(code, detail), stopped_out=stopped_out)

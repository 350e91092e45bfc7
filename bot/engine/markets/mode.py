"""A market's mode, which is the one answer to "what may it do now?". `decide` alone gives it."""

from collections.abc import Callable
from enum import StrEnum
from typing import Final, Literal, NamedTuple

from bot.domain.events import Action
from bot.engine.config import OnLossLimit
from bot.engine.portfolio.controls import Controls
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.strategy.policy import QuoteTarget


class Mode(StrEnum):
    """Hedging goes on in every mode."""

    # Both sides, as the strategy wants them.
    QUOTE = "quote"
    # The same at the smallest size, while the gate is shut.
    PROBE = "probe"
    # One quote, which works off what is not hedged.
    REDUCE_EXPOSURE = "reduce_exposure"
    # One quote, which works off the position.
    REDUCE_POSITION = "reduce_position"
    # No quotes. The position is closed with immediate orders.
    CLOSE = "close"
    # No quotes. The position is kept.
    STAND_DOWN = "stand_down"


# How a market that is being left gives its position up.
Draining = Literal["", "passively", "now"]

WATCHING: Final = Cause(ReasonCode.WATCHING, "the market is only watched")
ACTIVATING: Final = Cause(ReasonCode.ACTIVATING, "checking the accounts before the first quote")
CARRYING: Final = Cause(ReasonCode.CARRYING, "it is kept for the account's hedge")
_DRAINING: Final = Cause(ReasonCode.DRAINING, "closing the position, to leave the market")
STOPPING: Final = Cause(ReasonCode.STOPPING, "the daemon is stopping")
RECONCILING: Final = Cause(ReasonCode.RECONCILING, "checking our books with the venue's")
ALLOWANCE: Final = Cause(
    ReasonCode.ALLOWANCE, "what is left of the request allowance is kept for closing"
)
_FLATTENING: Final = Cause(ReasonCode.FLATTENING, "closing the position, as the operator asked")
_SHRINKING: Final = Cause(ReasonCode.MARGIN, "a leg is near liquidation: shrinking both")
_PAUSED: Final = Cause(ReasonCode.PAUSED, "paused by the operator")
_DELISTING: Final = Cause(ReasonCode.DELISTING, "the market is being delisted")
_CATCHING_UP: Final = Cause(ReasonCode.RECONCILING, "hedging what was missed")
# These reasons to stay out would otherwise leave an unhedged position with no way out.
_NEEDS_AN_EXIT: Final = (
    ReasonCode.BURST,
    ReasonCode.BUDGET,
    ReasonCode.ALLOWANCE,
    ReasonCode.HEDGE_DOWN,
)


class Facts(NamedTuple):
    # The process is stopping, or cannot write its journal.
    veto: Cause | None
    controls: Controls
    # What a loss limit has called for. It is "hold" while none has fired.
    stop_out: OnLossLimit
    delisting: bool
    near_liquidation: bool
    # What is wrong with the prices or with the quote venue.
    obstacle: Cause | None
    # The edge model's objection, and whether it has ever been without one.
    no_edge: Cause | None
    had_edge: bool
    may_probe: bool
    has_filled: bool
    holds_anything: bool
    # Whether the quoted position, and its unhedged part, are large enough for a quote to reduce.
    can_reduce_position: bool
    can_reduce_exposure: bool
    # A halt or an operator's order goes before this.
    draining: Draining = ""


class Decision(NamedTuple):
    mode: Mode
    # Why the market is not quoting as usual.
    cause: Cause | None = None
    # The strategy's quotes, in the two modes that follow it.
    target: QuoteTarget | None = None


def decide(
    facts: Facts, strategy: Callable[[], QuoteTarget | Cause], catching_up: bool
) -> Decision:
    """The gravest reason wins. The strategy is asked only if nothing else has decided."""
    controls, closing = facts.controls, _reason_to_close(facts)
    if closing is not None and facts.veto != STOPPING:
        return Decision(Mode.CLOSE, closing)
    is_leaving = controls.hold == Action.FLATTEN_PASSIVE
    held = None if is_leaving else _halted(controls) or (_PAUSED if controls.hold else None)
    if blocker := facts.veto or held or facts.obstacle or (_CATCHING_UP if catching_up else None):
        return Decision(Mode.STAND_DOWN, blocker)
    if facts.draining:
        return Decision(Mode.REDUCE_POSITION, _DRAINING)
    if unwanted := _FLATTENING if is_leaving else None if facts.may_probe else facts.no_edge:
        # A position that was adopted is left alone until the market has had an edge.
        reduces = facts.can_reduce_position and (is_leaving or facts.had_edge or facts.has_filled)
        return Decision(Mode.REDUCE_POSITION if reduces else Mode.STAND_DOWN, unwanted)
    answer = strategy()
    if not isinstance(answer, Cause):
        return Decision(Mode.PROBE if facts.may_probe else Mode.QUOTE, None, answer)
    reduces = facts.can_reduce_exposure and answer.code in _NEEDS_AN_EXIT
    return Decision(Mode.REDUCE_EXPOSURE if reduces else Mode.STAND_DOWN, answer)


def is_unwinding(facts: Facts) -> bool:
    """The position is being given up, so its hedge has to follow it down."""
    is_leaving = facts.controls.hold == Action.FLATTEN_PASSIVE or bool(facts.draining)
    has_lost_edge = facts.had_edge and facts.no_edge is not None
    return is_leaving or has_lost_edge or _reason_to_close(facts) is not None


def _reason_to_close(facts: Facts) -> Cause | None:
    hold = facts.controls.hold
    if hold == Action.FLATTEN or (hold == Action.FLATTEN_PASSIVE and not facts.can_reduce_position):
        return _FLATTENING
    if facts.stop_out == "close" and facts.holds_anything:
        return _halted(facts.controls)
    if facts.delisting:
        return _DELISTING
    if facts.draining == "now" or (facts.draining and not facts.can_reduce_position):
        return _DRAINING
    return _SHRINKING if facts.near_liquidation else None


def _halted(controls: Controls) -> Cause | None:
    halt = controls.halt
    return None if halt is None else Cause(ReasonCode.HALTED, f"{halt.code}: {halt.detail}")

"""`perpmaker panic`."""

from typing import Annotated, Any

import typer

from bot.cli import options, output
from bot.cli.settings.load import load_plan
from bot.domain.errors import RunError
from bot.runtime.control.client import answers, ask
from bot.runtime.emergency.panic import cancel_quotes, close_positions, require_live
from bot.runtime.identity import mode_labels
from bot.runtime.logs import logging_to, write_json_line
from bot.runtime.plan import Plan
from bot.runtime.process import run_loop

_DAEMON_ANSWERS_WITHIN_S = 1.0


def command(
    config: options.Config,
    flatten: Annotated[
        bool, typer.Option("--flatten", help="Also close both legs, within `max_slippage_bp`.")
    ] = False,
    timeout: Annotated[
        float,
        typer.Option(
            parser=options.parse_duration, metavar="TIME", help="How long to try to close."
        ),
    ] = "60s",  # type: ignore[assignment]
    state_dir: options.StateDirOverride = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Cancel our orders on the file's markets, with no daemon and no journal.

    Orders that perpmaker did not place stay. --flatten closes the whole position in those
    markets, whoever opened it. A daemon that still runs on the state folder is paused first.
    """
    plan = load_plan(config, overrides, state_dir=state_dir)
    require_live(plan)
    result: dict[str, Any] = {}
    try:
        with logging_to(write_json_line, plan.log_level, **mode_labels(plan)):
            _panic(plan, timeout if flatten else None, result)
    except KeyboardInterrupt:
        raise RunError("interrupted: orders or positions may be left. Run it again.") from None
    finally:
        if result and as_json:
            output.print_json(result)
        elif result:
            _print(result)


def _panic(plan: Plan, close_within_s: float | None, result: dict[str, Any]) -> None:
    _pause_daemon(plan)
    result["cancelled"] = run_loop(cancel_quotes(plan))
    if close_within_s is None:
        return
    closed = run_loop(close_positions(plan, close_within_s))
    result["positions"] = {
        pair: {leg: float(size) for leg, size in legs.items()}
        for pair, legs in closed.positions.items()
    }
    if any(size for legs in closed.positions.values() for size in legs.values()):
        cause = closed.trouble or "it is below the least order, or beyond max_slippage_bp"
        raise RunError(
            f"a position is left ({cause}). Run it again, or close it on the venue's site."
        )


def _pause_daemon(plan: Plan) -> None:
    """It would put back every quote that is cancelled."""
    try:
        if answers(plan.state_dir, _DAEMON_ANSWERS_WITHIN_S):
            ask(plan.state_dir, "pause", timeout_s=_DAEMON_ANSWERS_WITHIN_S)
            output.warn(f"a daemon is running on {plan.state_dir}. It has been paused.")
    except RunError as error:
        output.warn(str(error))


def _print(result: dict[str, Any]) -> None:
    print(f"Orders cancelled: {result['cancelled']}. None of ours rests.")
    for pair, legs in result.get("positions", {}).items():
        held = ", ".join(f"{leg.upper()} {size:+zg}" for leg, size in legs.items())
        print(f"{pair}: position {held}")

"""`perpmaker panic`."""

from contextlib import suppress
from typing import Annotated, Any

import typer

from bot.cli import options, output
from bot.cli.control import Remote, positions_in_words, still_closing
from bot.cli.settings.load import load_plan
from bot.domain.errors import BadInputError, PerpmakerError, RunError
from bot.runtime.control.client import ask, is_running, ping
from bot.runtime.control.protocol import Pong
from bot.runtime.emergency.cancelling import raise_any
from bot.runtime.emergency.panic import (
    NO_USABLE_ANSWER,
    cancel_quotes,
    close_positions,
    require_live,
)
from bot.runtime.event_loop import run_loop
from bot.runtime.identity import is_held, mode_labels, quoted_markets
from bot.runtime.journal.stages import without_watched
from bot.runtime.logs import logging_to, write_json_line
from bot.runtime.plan import Plan

_DAEMON_ANSWERS_WITHIN_S = 2.0


def command(
    config: options.Config,
    flatten: Annotated[
        bool, typer.Option("--flatten", help="Also close the positions, near the fair price.")
    ] = False,
    any_price: Annotated[
        bool,
        typer.Option(
            "--any-price", help="With --flatten: take the best price, however far from fair it is."
        ),
    ] = False,
    timeout: Annotated[
        float,
        typer.Option(
            parser=options.parse_duration,
            metavar="TIME",
            help="How long to try to close. Left out: 60s.",
            show_default=False,
        ),
    ] = 60.0,
    state_dir: options.StateDirOverride = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Cancel our orders on the file's markets, with no daemon and no journal.

    Orders that perpmaker did not place stay. --flatten closes the whole position in those
    markets, whoever opened it. A daemon that trades them from the state folder is paused first.
    In a universe, --flatten leaves out the markets that the journal shows as only watched.
    """
    plan = load_plan(config, overrides, with_plugins=False, state_dir=state_dir)
    require_live(plan)
    if any_price and not flatten:
        raise BadInputError("--any-price says how to close positions. Add --flatten, or drop it.")
    result: dict[str, Any] = {}
    try:
        with logging_to(write_json_line, plan.log_level, **mode_labels(plan)):
            _panic(plan, timeout if flatten else None, result, any_price=any_price)
    except KeyboardInterrupt:
        raise RunError("interrupted: orders or positions may be left. Run it again.") from None
    finally:
        if result and as_json:
            output.print_json(result)
        elif result:
            _print(result)


def _panic(
    plan: Plan, close_within_s: float | None, result: dict[str, Any], *, any_price: bool
) -> None:
    paused = _pause_daemon(plan)
    whole, plan = plan, without_watched(plan)
    result["cancelled"] = run_loop(cancel_quotes(plan))
    failures: list[BaseException] = []
    try:
        if close_within_s is not None and plan.pair_names:
            _close(plan, paused, close_within_s, result, any_price=any_price)
    except PerpmakerError as error:
        failures.append(error)
    try:
        # The journal may be an old copy, so the venues have the last word. Asking about hundreds
        # of markets is slow, and may fail or earn a ban, so the positions do not wait for it.
        if watched := set(whole.pair_names).difference(plan.pair_names):
            result["cancelled"] += run_loop(cancel_quotes(whole.with_pairs(watched)))
    except PerpmakerError as error:
        failures.append(error)
    raise_any(failures)


def _close(
    plan: Plan, paused: list[str], close_within_s: float, result: dict[str, Any], *, any_price: bool
) -> None:
    if paused:
        # The daemon goes first, or it would hedge against our closing orders.
        with suppress(*NO_USABLE_ANSWER):
            _flatten_by_daemon(plan, paused, close_within_s / 2)
    closed = run_loop(close_positions(plan, close_within_s, any_price=any_price))
    result["positions"] = {
        pair: {leg: float(size) for leg, size in legs.items()}
        for pair, legs in closed.positions.items()
    }
    result["other_positions"] = {
        leg: {symbol: float(size) for symbol, size in held.items()}
        for leg, held in closed.other_positions.items()
    }
    if any(size for legs in closed.positions.values() for size in legs.values()):
        cause = closed.trouble or "it is below the least order, or beyond max_slippage_bp"
        raise RunError(
            f"a position is left ({cause}). Run it again, or close it on the venue's site."
        )
    if closed.other_positions:
        raise RunError(
            f"still open, in markets that {plan.source} does not name: "
            f"{_others_in_words(result)}. Add them to it and run this again, or close them on the "
            "venue's site."
        )


def _pause_daemon(plan: Plan) -> list[str]:
    """It would put back every quote that is cancelled. Gives its names of the pairs paused.

    Its other pairs are left alone, and so is a daemon on paper or on another account.
    """
    folder, markets = plan.state_dir, quoted_markets(plan)
    try:
        daemon = ping(folder, _DAEMON_ANSWERS_WITHIN_S) if is_running(folder) else Pong(False, {})
        traded, may_join = daemon.markets, not daemon.watched.isdisjoint(markets)
        paused = [pair for market, pair in traded.items() if market in markets]
        # Each request waits for the daemon's disk, and the cancels wait for them all.
        for pair in [None] if may_join or (paused and len(paused) == len(traded)) else paused:
            ask(folder, "pause", pair, _DAEMON_ANSWERS_WITHIN_S)
    except NO_USABLE_ANSWER:
        output.warn(f"the daemon on {folder} cannot be paused. Kill it, or it may quote again.")
        return []
    if paused or may_join:
        names = "all its markets" if may_join else ", ".join(paused)
        output.warn(f"a daemon is running on {folder}. It has been paused on {names}.")
    elif traded:
        output.warn(
            f"the daemon on {folder} trades other markets or another account, and is left running."
        )
    if missed := [pair for key, pair in markets.items() if key not in traded and is_held(key)]:
        output.warn(
            f"a daemon on this host trades {', '.join(missed)} from another folder than {folder}, "
            "and may quote again. Stop it, or run this again with its --state-dir."
        )
    return paused


def _flatten_by_daemon(plan: Plan, pairs: list[str], within_s: float) -> None:
    # A pair that carries the account's hedge keeps it only for others that are already closing.
    for pair in sorted(pairs, key=lambda pair: pair in plan.engine.risk.hedge_with):
        ask(plan.state_dir, "flatten", pair)
    daemon = Remote(plan.state_dir, pair=None)
    daemon.wait(lambda reply: set(pairs).isdisjoint(still_closing(reply)), within_s)


def _print(result: dict[str, Any]) -> None:
    print(f"Orders cancelled: {result['cancelled']}. None of ours rests.")
    for pair, legs in result.get("positions", {}).items():
        print(f"{pair}: {positions_in_words(legs)}")
    if result.get("other_positions"):
        print(f"Other markets: {_others_in_words(result)}")


def _others_in_words(result: dict[str, Any]) -> str:
    return ", ".join(
        f"{size:g} of {symbol} on {leg.label}"
        for leg, held in result["other_positions"].items()
        for symbol, size in held.items()
    )

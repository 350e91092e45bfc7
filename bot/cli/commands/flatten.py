"""`perpmaker flatten`."""

from typing import Annotated

import typer

from bot.cli import options
from bot.cli.control import Pair, Remote, print_outcome, still_closing
from bot.domain.errors import RunError

_CLOSED_WITHIN_S = 30


def command(
    state_dir: options.StateDir = options.DEFAULT_STATE_DIR,
    pair: Pair = None,
    passive: Annotated[
        bool, typer.Option("--passive", help="Close with reduce-only quotes, and do not wait.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Close both legs together, within `max_slippage_bp`, and stay out until `resume`.

    It waits up to 30 s for the positions to close.
    """
    daemon = Remote(state_dir, pair)
    if passive:
        print_outcome(daemon.ask("flatten_passive"), as_json)
        return
    daemon.ask("flatten")
    reply = daemon.wait(lambda reply: not still_closing(reply), _CLOSED_WITHIN_S)
    print_outcome(reply, as_json)
    if closing := still_closing(reply):
        raise RunError(
            f"{', '.join(closing)} is not flat yet. The daemon keeps trying within "
            "max_slippage_bp: watch `perpmaker status`."
        )

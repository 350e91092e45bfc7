"""`perpmaker resume`."""

from bot.cli import options
from bot.cli.control import Pair, Remote, print_outcome


def command(
    state_dir: options.StateDir = options.DEFAULT_STATE_DIR,
    pair: Pair = None,
    as_json: options.Json = False,
) -> None:
    """Quote again after `pause`, `flatten` or a halt.

    This clears a halt on purpose: find its cause first, with `perpmaker status`.
    """
    print_outcome(Remote(state_dir, pair).ask("resume"), as_json)

"""`perpmaker reload`."""

from bot.cli import options, output
from bot.cli.control import Pair, Remote, pairs_of


def command(
    state_dir: options.StateDir = options.DEFAULT_STATE_DIR,
    pair: Pair = None,
    as_json: options.Json = False,
) -> None:
    """Have the daemon read its file again, as SIGHUP does. A bad file changes nothing.

    With --pair only that pair's table is taken. Venues, symbols and the list of pairs need a
    restart. The daemon's --set flags and variables still apply.
    """
    reply = Remote(state_dir, pair).ask("reload")
    for warning in reply["warnings"]:
        output.warn(warning)
    if as_json:
        output.print_json(reply)
    else:
        print(f"Reloaded {', '.join(pairs_of(reply))}.")

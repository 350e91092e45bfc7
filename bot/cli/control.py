"""What the commands that speak to a running daemon share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic, sleep
from typing import Annotated, Any, Final

import typer

from bot.cli import output
from bot.cli.state_folder import find_run
from bot.cli.view.tables import coins, one_line
from bot.domain.errors import RunError
from bot.runtime.control.client import ask, is_running
from bot.runtime.control.protocol import Verb

Reply = dict[str, Any]
Pair = Annotated[
    str | None, typer.Option("--pair", metavar="NAME", help="This pair alone, and not all.")
]

_ASK_EVERY_S: Final = 0.1


class Remote:
    """A daemon, or one pair of it."""

    def __init__(self, state_dir: Path, pair: str | None) -> None:
        self._state_dir = find_run(state_dir, is_running, RunError)
        self._pair = pair

    def ask(self, verb: Verb) -> Reply:
        return ask(self._state_dir, verb, self._pair)

    def wait(self, done: Callable[[Reply], bool], within_s: float) -> Reply:
        """The first status that is `done`, or else the last one in time."""
        give_up_at = monotonic() + within_s
        while not done(reply := self.ask("status")) and monotonic() < give_up_at:
            sleep(_ASK_EVERY_S)
        return reply


def pairs_of(reply: Reply) -> dict[str, Reply]:
    pairs: dict[str, Reply] = reply["status"]["pairs"]
    return pairs


def still_closing(reply: Reply) -> list[str]:
    return [name for name, pair in pairs_of(reply).items() if pair["state"] == "flattening"]


def print_outcome(reply: Reply, as_json: bool) -> None:
    if as_json:
        output.print_json(reply)
        return
    for name, pair in pairs_of(reply).items():
        books = reply["pairs"][name]
        state, out = pair["state"], pair["out"]
        why = f" ({one_line(out['detail'])})" if out and state in ("waiting", "halted") else ""
        held = {leg: books[f"{leg}_position"] for leg in ("dex", "cex")}
        print(f"{name}: {state}{why}; {positions_in_words(held)}")


def positions_in_words(by_leg: Mapping[str, float]) -> str:
    return "position " + ", ".join(f"{leg.upper()} {coins(size)}" for leg, size in by_leg.items())

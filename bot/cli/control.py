"""What the commands that speak to a running daemon share."""

from collections.abc import Callable, Mapping, Sequence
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
    list[str] | None,
    typer.Option("--pair", metavar="NAME", help="This pair alone, and not all; repeatable."),
]

_ASK_EVERY_S: Final = 0.1
# A daemon launched just now has yet to load its code and open its socket: slowly, on a busy host.
LAUNCH_S: Final = 5.0


class Remote:
    """A daemon, or some pairs of it. One that is not there yet is waited for `appears_in_s`."""

    def __init__(
        self, state_dir: Path, pair: str | Sequence[str] | None, appears_in_s: float = 0.0
    ) -> None:
        give_up_at = monotonic() + appears_in_s
        while True:
            self._state_dir = find_run(state_dir, is_running, RunError)
            if is_running(self._state_dir) or monotonic() >= give_up_at:
                break
            sleep(_ASK_EVERY_S)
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
        # A daemon of an earlier version, which may still be running, gives no `positions`.
        books = reply["pairs"][name]
        held = books.get("positions") or {v: books[f"{v}_position"] for v in ("dex", "cex")}
        print(f"{name}: {_state_in_words(pair)}; {positions_in_words(held)}")
    if not pairs_of(reply) and (watched := reply["status"].get("watched")):
        print(f"The daemon is {reply['status']['state']}. It only watches its {watched} markets.")
    if reply.get("connecting"):
        print("The daemon is still connecting. It obeys before it sends any order.")


def _state_in_words(pair: Reply) -> str:
    state, out = pair["state"], pair["out"]
    explained = out and state in ("waiting", "halted", "flattening")
    why = f" ({one_line(out['detail'])})" if explained else ""
    hidden = ", and paused" if state == "halted" and pair.get("hold") else ""
    return f"{state}{why}{hidden}"


def unstored(answer: Reply, what: str) -> list[str]:
    """A problem, if the daemon has taken an order that it could not write down."""
    if answer.get("stored", True):
        return []
    return [
        f"the {what} is in force, but it was not stored ({answer['journal_failure']}), so a "
        "restart would forget it. The daemon stores it as soon as it can."
    ]


def fail_on(problems: Sequence[str]) -> None:
    if problems:
        raise RunError("\n".join(problems))


def positions_in_words(by_leg: Mapping[str, float]) -> str:
    return "position " + ", ".join(f"{leg.upper()} {coins(size)}" for leg, size in by_leg.items())

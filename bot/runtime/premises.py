"""What a daemon claims on its host before it speaks to any venue: locks, journal and listeners."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

from bot.domain.errors import PerpmakerError, RunError
from bot.runtime.control.protocol import DEMO_FOLDER
from bot.runtime.control.server import control_socket
from bot.runtime.identity import hold_markets, identity
from bot.runtime.journal.store import JournalStore, discard_simulated
from bot.runtime.monitoring.http import listen
from bot.runtime.plan import Plan
from bot.runtime.state_folder import hold_state_folder

_DEMOS_SIDE_BY_SIDE: Final = 9


@dataclass(frozen=True)
class Premises:
    state_dir: Path
    journal: JournalStore
    control: socket.socket
    http: socket.socket
    metrics_url: str


@contextmanager
def open_premises(plan: Plan, *, scratch: bool, any_port: bool) -> Iterator[Premises]:
    """`scratch` starts afresh in a folder of the demo's own. `any_port` yields a taken port."""
    with ExitStack() as held:
        if scratch:
            state_dir = _hold_scratch_folder(plan.state_dir, held)
        else:
            state_dir = plan.state_dir
            held.enter_context(hold_state_folder(state_dir))
        held.enter_context(hold_markets(plan))
        http = held.enter_context(_listen(plan, any_port))
        control = held.enter_context(control_socket(state_dir))
        host, port = http.getsockname()[:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}/metrics"
        journal = JournalStore(state_dir, identity(plan))
        yield Premises(state_dir.absolute(), journal, control, http, url)


def _hold_scratch_folder(parent: Path, held: ExitStack) -> Path:
    """The first that is free, or a temporary one where nothing can be written."""
    for number in range(1, _DEMOS_SIDE_BY_SIDE + 1):
        folder = parent / (DEMO_FOLDER if number == 1 else f"{DEMO_FOLDER}-{number}")
        with suppress(PerpmakerError), ExitStack() as attempt:
            attempt.enter_context(hold_state_folder(folder))
            if discard_simulated(folder):
                held.enter_context(attempt.pop_all())
                return folder
    return Path(held.enter_context(TemporaryDirectory(prefix="perpmaker-demo-")))


def _listen(plan: Plan, any_port: bool) -> socket.socket:
    try:
        return listen(plan.metrics_host, plan.metrics_port)
    except RunError:
        if not any_port:
            raise
        return listen(plan.metrics_host, 0)

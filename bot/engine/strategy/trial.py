"""Quoting the smallest size while the gate is shut, until that has lost what it was allowed."""

from bot.engine.accounting.ledger import Ledger
from bot.engine.state import GateState
from bot.engine.views import Why


class Trial:
    def __init__(self, gate: GateState, ledger: Ledger) -> None:
        self.running = False
        self._gate = gate
        self._ledger = ledger
        self._profit_usd = 0.0

    def review(self, shut: Why | None, allowed_usd: float) -> None:
        gate = self._gate
        if shut is None or shut.code != "gate" or gate.trial_lost_usd >= allowed_usd:
            self.running = False
            return
        before, self._profit_usd = self._profit_usd, self._ledger.total_usd()
        if self.running:
            gate.trial_lost_usd = max(gate.trial_lost_usd + before - self._profit_usd, 0.0)
        self.running = gate.trial_lost_usd < allowed_usd

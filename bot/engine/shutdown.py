"""Stopping in good order: quotes gone, hedges done, the books checked, and the switch disarmed."""

from typing import Final

from bot.domain.errors import RunError
from bot.domain.sides import DEX
from bot.domain.units import SECOND
from bot.engine.outbox import Outbox
from bot.engine.pair import Pair
from bot.engine.reconciliation.reconciler import Reconciler
from bot.engine.venue.dead_man import DeadMan

_DEADLINE_NS: Final = 8 * SECOND


class Shutdown:
    def __init__(
        self, pairs: list[Pair], reconcilers: list[Reconciler], dead_man: DeadMan, outbox: Outbox
    ) -> None:
        # Nothing of ours rests or is on its way.
        self.clean = False
        self._pairs = pairs
        self._reconcilers = reconcilers
        self._dead_man = dead_man
        self._outbox = outbox
        self._deadline = outbox.now + _DEADLINE_NS
        self._quiet_since: int | None = None
        outbox.timers.at(self._deadline, lambda _: None, None)

    def advance(self) -> bool:
        """Call it after each event, until it says that the engine has stopped."""
        now = self._outbox.now
        orders = [each for pair in self._pairs for each in pair.all_orders()]
        self.clean = not any(each.unsettled for each in orders)
        for each in orders:
            each.hurry()
        if now >= self._deadline:
            self._report_leftovers()
            return True
        if not self.clean or any(pair.hedger and pair.hedger.behind for pair in self._pairs):
            self._quiet_since = None
            return False
        if self._quiet_since is None:
            self._quiet_since = now
            for reconciler in self._reconcilers:
                reconciler.begin(last=True)
            return False
        if not any(reconciler.strays for reconciler in self._reconcilers):
            self._dead_man.keep(False)
        checked = all(each.has_checked_since(self._quiet_since) for each in self._reconcilers)
        return checked and self._dead_man.disarmed

    def _report_leftovers(self) -> None:
        quotes = sum(reconciler.strays for reconciler in self._reconcilers)
        unhedged = []
        for pair in self._pairs:
            quotes += sum(not order.ended for order in pair.quoter.orders.unsettled.values())
            if pair.hedger is not None and pair.hedger.busy:
                unhedged.append(pair.name)
        if quotes:
            self._outbox.give_up(
                RunError(
                    f"the {DEX.name} has not confirmed the cancel of {quotes} of our orders. Run "
                    "`perpmaker panic` with this configuration, or cancel them on the venue."
                )
            )
        elif unhedged:
            self._outbox.give_up(
                RunError(
                    f"stopped with a hedge undone or unconfirmed on {', '.join(unhedged)}. Start "
                    "again to finish it, or check the positions on both venues."
                )
            )

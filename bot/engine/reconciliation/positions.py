"""What to do when a venue gives a position other than ours. In the end the venue is right."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Final

from bot.domain.errors import RunError
from bot.domain.events import AccountReport
from bot.domain.units import MINUTE, NEVER, SECOND, to_decimal
from bot.engine.accounting.books import raise_floor
from bot.engine.bookkeeper import Bookkeeper
from bot.engine.config import RiskConfig
from bot.engine.execution.orders import LOOKUP_LAG_NS
from bot.engine.outbox import Outbox
from bot.engine.pair import Pair
from bot.engine.records import PositionAdopted
from bot.engine.venue.account import Account

# Each reconciliation asks again for this much of the fill history, in case it was posted late.
_OVERLAP_NS: Final = 2 * MINUTE
# No lag explains a difference that stands this long.
_PATIENCE_NS: Final = 15 * SECOND


@dataclass
class _Dispute:
    difference: Decimal
    since: int


class PositionCheck:
    def __init__(
        self, account: Account, bookkeeper: Bookkeeper, outbox: Outbox, risk: RiskConfig
    ) -> None:
        self.risk = risk
        self._account = account
        self._leg = account.leg
        self._bookkeeper = bookkeeper
        self._outbox = outbox
        self._disputes: dict[str, _Dispute] = {}

    @property
    def in_doubt(self) -> bool:
        return bool(self._disputes)

    def agrees(self, pair: Pair, report: AccountReport, asked_at: int, trusted: bool) -> bool:
        """`trusted`: no order of an earlier process can have traded since we asked."""
        account, name, holding = self._account, pair.name, pair.ledger.holding(self._leg)
        reported = report.positions[name].size
        difference = reported - holding.position
        if difference and self._held_lately(name, reported, asked_at):
            return False
        account.position_differences[name] = float(difference)
        if difference and not self._settle(pair, difference, report, asked_at, trusted):
            return False
        self._disputes.pop(name, None)
        if name in account.disputed:
            account.disputed.remove(name)
            pair.refresh_soon.ask()
        if trusted:
            if holding.seen.floor is None:
                born = pair.state.born + self._bookkeeper.clock_offsets[self._leg]
                raise_floor(holding.seen, min(born, self.time_of(report)))
            raise_floor(
                holding.seen, self.time_of(report) - (self._outbox.now - asked_at) - _OVERLAP_NS
            )
            if not holding.agreed:
                holding.agreed = self._outbox.checkpoint_now = True
        if (orders := pair.orders(self._leg)) is not None:
            orders.write_off(NEVER - 1 if difference else asked_at)
        return True

    def time_of(self, report: AccountReport) -> int:
        """A stamp from the future would have every fill until then taken for an old one."""
        return min(report.venue_time, report.time + self._bookkeeper.clock_offsets[self._leg])

    def _held_lately(self, name: str, size: Decimal, asked_at: int) -> bool:
        since = asked_at - LOOKUP_LAG_NS
        return any(
            until >= since and pair == name and position == size
            for until, pair, position in self._account.past_positions
        )

    def _settle(
        self, pair: Pair, difference: Decimal, report: AccountReport, asked_at: int, trusted: bool
    ) -> bool:
        """Whether the venue's position has now been taken into our books."""
        now, name, holding = self._outbox.now, pair.name, pair.ledger.holding(self._leg)
        dispute = self._disputes.get(name)
        if dispute is None or dispute.difference != difference:
            # Once may be a fill on its way.
            self._disputes[name] = _Dispute(difference, now)
            if dispute is None or not holding.agreed:
                return False
        where = f"the {self._leg.name} holds {holding.position + difference}"
        if holding.agreed:
            detail = f"{where}, and our books say {holding.position}"
            if name not in self._account.disputed:
                self._account.disputed.add(name)
                self._account.note_difference("position")
                self._outbox.alert("position_mismatch", detail, name, self._leg)
                pair.refresh_soon.ask()
            # A slow round is no evidence: what counts is when the venue was asked.
            if asked_at - self._disputes[name].since < _PATIENCE_NS:
                return False
        pair.ledger.mark()
        if not trusted or not holding.mark:
            return False
        if holding.agreed:
            pair.halt("position_mismatch", f"{detail}; no fill explains it", self._leg)
        elif self.risk.existing_position == "refuse":
            self._outbox.give_up(
                RunError(
                    f"pair {name}: {where} from before this state folder's first start. Close it, "
                    'or set risk.existing_position = "adopt" to have it managed and hedged.'
                )
            )
            return False
        orders = pair.orders(self._leg)
        outside = holding.agreed and not (orders and orders.unsettled)
        price = to_decimal(holding.mark)
        self._bookkeeper.enter(PositionAdopted(now, self._leg, name, difference, price, outside))
        # A fill that turns up later is in this position already.
        raise_floor(holding.seen, self.time_of(report))
        self._outbox.checkpoint_now = True
        pair.refresh_soon.ask()
        return True

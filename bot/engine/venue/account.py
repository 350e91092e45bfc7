"""What we know of our account on one venue, and how far that can be trusted."""

import math
from collections import deque
from decimal import Decimal

from bot.domain.events import AccountReport
from bot.domain.units import NEVER
from bot.engine.outbox import Alarm, Outbox
from bot.engine.venue.gateway import Gateway


class Account:
    """The reconciler and the margin watch write here, and the pairs read."""

    def __init__(self, gateway: Gateway, outbox: Outbox) -> None:
        self.gateway = gateway
        self.leg = gateway.leg
        self.stream_up = True
        # The books have matched the venue's: once since the start, and since the last outage.
        self.started = False
        self.reconciled = False
        # Set it to have the books checked before their time.
        self.recheck = Alarm(outbox, lambda: None)
        self.recheck_margin = Alarm(outbox, lambda: None)
        # The dead-man switch is being kept, if there is one. A quote sent without that wakes it.
        self.guarded = True
        self.differences: dict[str, int] = {}
        # Pairs whose position the venue gives differently, by how much; and those kept out for it.
        self.position_differences: dict[str, float] = {}
        self.disputed: set[str] = set()
        # Until when each pair's latest positions stood: a report may be that old.
        self.past_positions: deque[tuple[int, str, Decimal]] = deque(maxlen=1024)
        self.report: AccountReport | None = None
        # What our pairs were worth here, and the size of their positions, when the report came.
        # The first is None if a price was out of date then.
        self.value_at_report_usd: float | None = None
        self.exposure_at_report_usd = 0.0
        # The value of further positions that the margin would carry.
        self.room_usd = 0.0
        # The share by which prices must move to liquidate the account.
        self.liquidation_distance = math.inf
        self.stop_adding = False
        self.shrinking = False
        self.in_danger_since = NEVER

    def note_difference(self, kind: str) -> None:
        self.differences[kind] = self.differences.get(kind, 0) + 1

"""An order as we know it, and the only moves that its state can make."""

from decimal import Decimal
from enum import IntEnum
from typing import Final

from bot.domain.sides import Side
from bot.domain.units import NEVER, ZERO


class State(IntEnum):
    """What the venue has confirmed. Whether we want the order gone is kept apart from this."""

    SENT = 0
    OPEN = 1
    # A timeout, or an answer that settles nothing. It counts as if it rested.
    UNKNOWN = 2
    # Off the book, and how much of it filled is still to be heard.
    OFF_BOOK = 3
    FILLED = 4
    CANCELLED = 5
    REJECTED = 6


SENT: Final = State.SENT
OPEN: Final = State.OPEN
UNKNOWN: Final = State.UNKNOWN
OFF_BOOK: Final = State.OFF_BOOK
FILLED: Final = State.FILLED
CANCELLED: Final = State.CANCELLED
REJECTED: Final = State.REJECTED

_ENDS: Final = (FILLED, CANCELLED, REJECTED)

# News that asks for any other move is late, and is ignored.
MOVES: Final[dict[State, tuple[State, ...]]] = {
    SENT: (OPEN, UNKNOWN, OFF_BOOK, *_ENDS),
    OPEN: (OFF_BOOK, UNKNOWN, *_ENDS),
    UNKNOWN: (OPEN, OFF_BOOK, *_ENDS),
    OFF_BOOK: _ENDS,
    FILLED: (),
    CANCELLED: (),
    REJECTED: (),
}


class Order:
    """`Orders` alone moves it through its states."""

    def __init__(
        self, client_id: str, side: Side, price: Decimal, size: Decimal, post_only: bool, now: int
    ) -> None:
        self.client_id = client_id
        self.side = side
        self.price = price
        # The price as a float, to compare with market data.
        self.level = float(price)
        self.size = size
        self.post_only = post_only
        self.sent_at = now
        self.state = SENT
        self.on_book = True
        self.ended = False
        # The fills in our books, and the total that the venue gave when the order ended.
        self.filled = ZERO
        self.final_size = size
        # What may yet be added to the position: `final_size` less `filled`.
        self.leaves = float(size)
        # For a quote: the fair value that it was priced on, and its offset from there in bp.
        self.fair = 0.0
        self.offset = 0.0
        self.pending_cancel = False
        self.cancels = 0
        self.cancelled_unconfirmed = False
        self.cancel_due = NEVER
        self.lookups = 0
        self.misses = 0
        self.lookup_due = NEVER
        # A reconciliation that begins after this, and finds nothing amiss, ends the wait for fills.
        self.expires_at = NEVER

    def move(self, state: State) -> bool:
        if state not in MOVES[self.state]:
            return False
        self.state = state
        self.ended = state in _ENDS
        self.on_book = not self.ended and state is not OFF_BOOK
        return True

    def priced_on(self, fair: float, offset: float) -> "Order":
        self.fair, self.offset = fair, offset
        return self

    def recount(self) -> None:
        missing = self.final_size - self.filled
        self.leaves = float(missing) if missing > ZERO else 0.0

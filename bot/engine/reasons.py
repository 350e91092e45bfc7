"""Why a market, or one side of it, is not quoting as usual."""

from enum import StrEnum

from msgspec import Struct


class ReasonCode(StrEnum):
    """The values appear in `status`, in metrics and in the journal."""

    # The strategy's choice.
    LEARNING = "learning"
    GATE = "gate"
    BURST = "burst"
    BUDGET = "budget"
    ALLOWANCE = "allowance"
    STRATEGY = "strategy"
    # A risk limit.
    POSITION_LIMIT = "position_limit"
    POSITION_CAP = "position_cap"
    NET_LIMIT = "net_limit"
    BASIS_LIMIT = "basis_limit"
    ACCOUNT_NET_LIMIT = "account_net_limit"
    PRICE_BAND = "price_band"
    HEDGE_MARGIN = "hedge_margin"
    MARGIN = "margin"
    # No price can be trusted.
    NO_DATA = "no_data"
    STALE_FEED = "stale_feed"
    BAD_BOOK = "bad_book"
    LINK_DOWN = "link_down"
    MIDS_APART = "mids_apart"
    REFERENCES_APART = "references_apart"
    # A venue, or our own process, is not well.
    RECONCILING = "reconciling"
    THROTTLED = "throttled"
    LAGGING = "lagging"
    HEDGE_DOWN = "hedge_down"
    JOURNAL = "journal"
    # The venue's rules.
    REFUSED = "refused"
    TOO_SMALL = "too_small"
    INACTIVE = "inactive"
    DELISTING = "delisting"
    # An operator's order, or a halt.
    PAUSED = "paused"
    OUTSIDE_HOURS = "outside_hours"
    FLATTENING = "flattening"
    REDUCING = "reducing"
    HALTED = "halted"
    STOPPING = "stopping"
    # The market's stage in a universe.
    WATCHING = "watching"
    ACTIVATING = "activating"
    DRAINING = "draining"
    CARRYING = "carrying"
    # An order is on its way.
    REQUOTING = "requoting"


class Cause(Struct, frozen=True):
    """`code` is a `ReasonCode` or the name of a halt, and fit for a label. `detail` is prose."""

    code: str
    detail: str = ""

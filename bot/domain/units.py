"""Time is integer nanoseconds; depths, costs and moves are basis points of the price."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Final

MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000
MINUTE: Final = 60 * SECOND
HOUR: Final = 60 * MINUTE
DAY: Final = 24 * HOUR
# The year 2116, and the largest integer that compiled code keeps in one word.
NEVER: Final = 2**62 - 1

SECONDS_PER_HOUR: Final = 3600
BP: Final = 1e-4
ZERO: Final = Decimal(0)

EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)


def to_decimal(number: float) -> Decimal:
    """The decimal that a float was written as: 0.1, not 0.1000000000000000055."""
    return Decimal(repr(number))


def iso_time(time_ns: int) -> str:
    """ISO 8601 in UTC, to the microsecond."""
    moment = EPOCH + timedelta(microseconds=time_ns // 1000)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")

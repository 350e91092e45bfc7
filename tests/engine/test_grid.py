"""Whole ticks stand for the same prices as Decimals."""

import pickle
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.domain.grid import Grid
from bot.domain.instrument import Instrument
from bot.domain.sides import BUY, DEX, SELL
from bot.engine.execution.pricing import quote_ticks
from bot.engine.pricing.feed import Feed

FIVE_FIGURES = Instrument(Decimal("0.001"), Decimal("0.01"), significant_figures=5)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from([1, 2, 5, 25]), st.integers(-14, 4), st.integers(0, 10**12))
def test_a_count_has_the_float_of_its_decimal(digits, exponent, count):
    grid = Grid(Decimal(digits).scaleb(exponent))
    assert grid.value(count) == float(grid.exact(count))


@pytest.mark.parametrize(
    ("side", "wanted", "bid", "ask", "price"),
    [
        (BUY, 9999.95, 9990.0, 10010.0, "9999.9"),
        (SELL, 10000.2, 9990.0, 10010.0, "10001"),
        # It would cross, and the tick is finer just below the ask.
        (BUY, 10003.0, 9990.0, 10000.0, "9999.9"),
        # It steps ahead of a long queue, by the tick of that queue's price.
        (BUY, 10000.5, 10000.0, 10010.0, "10001"),
        (SELL, 9999.95, 9990.0, 10000.0, "9999"),
    ],
)
def test_a_quote_is_on_the_grid_where_the_tick_changes(side, wanted, bid, ask, price):
    book = Feed(DEX, quoted=True)
    book.bid, book.ask, book.bid_size, book.ask_size = bid, ask, 1e6, 1e6
    grid, ticks = quote_ticks(side, wanted, FIVE_FIGURES.grids, book, 10.0, 1.0)
    assert grid.exact(ticks) == Decimal(price)


def test_the_grids_are_no_part_of_what_is_stored_or_compared():
    unused = msgspec.structs.replace(FIVE_FIGURES)
    assert FIVE_FIGURES.round_size(1.239) == Decimal("1.23")
    assert unused == FIVE_FIGURES
    assert msgspec.msgpack.encode(unused) == msgspec.msgpack.encode(FIVE_FIGURES)
    assert pickle.loads(pickle.dumps(FIVE_FIGURES)).round_size(1.239) == Decimal("1.23")

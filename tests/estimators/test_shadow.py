import math

import pytest

from bot.domain.units import MILLISECOND, SECOND
from bot.estimators.edge_sums import OFFSETS, EdgeSums
from bot.estimators.shadow import ShadowSide

LOT_USD, TICK = 200.0, 0.01


def bids(queue_usd=1000.0):
    """A market of 99.98 to 100.02, in which our bids are priced from 100."""
    side = ShadowSide(1.0)
    side.follow(1, 100.0, 0.0, 0.0)
    side.see_book(1, 100.02, 0.0)
    side.add_book(2, 99.98, queue_usd, 100.02, 0.0)
    return side


def filled(side, refill_ns=0):
    """The dollars that a bid at 1, 2 and 4 bp got."""
    sums = EdgeSums(forgets=False)
    sums.add_block(10 * SECOND, side.settle(10 * SECOND, TICK, LOT_USD, refill_ns), LOT_USD)
    sums.advance(100 * SECOND, lambda time, horizon: 100.0)
    lots = dict(zip(OFFSETS, sums.flow[0, 0, 0], strict=False))
    return pytest.approx([LOT_USD * lots.get(offset, 0) for offset in (1, 2, 4)])


def test_a_print_fills_no_more_than_its_size_and_the_queue_goes_first():
    side = bids()
    side.add_print(SECOND, 99.98, 50.0)
    side.add_print(2 * SECOND, 99.98, 1030.0)
    assert filled(side) == [250, 80, 0]


def test_a_queue_of_unknown_size_is_never_passed():
    side = bids(math.inf)
    side.add_print(SECOND, 99.98, 1e9)
    assert filled(side) == [200, 0, 0]


def test_a_quote_is_filled_once_until_it_could_have_been_put_back():
    side = bids()
    for delay_ms in (0, 50, 300):
        side.add_print(SECOND + delay_ms * MILLISECOND, 99.9, 500.0)
    assert filled(side, refill_ns=100 * MILLISECOND) == [400, 400, 400]


@pytest.mark.parametrize(("pulled_ms", "usd"), [(990, 0), (1010, 200)])
def test_a_cancel_that_comes_late_is_filled_by_the_book_that_moves_through(pulled_ms, usd):
    side = bids()
    side.follow(pulled_ms * MILLISECOND, 99.9, 0.0, 0.0)
    side.add_book(SECOND, 99.9, 1000.0, 99.94, 1000.0)
    assert filled(side) == [usd] * 3


@pytest.mark.parametrize(("price", "usd"), [(99.985, [0, 0, 0]), (100.015, [200, 0, 0])])
def test_it_is_pulled_eagerly_and_chases_lazily(price, usd):
    side = bids()
    side.follow(3, price, 1e-4, 2e-4)
    side.add_print(SECOND, 99.985, 500.0)
    assert filled(side) == usd


def test_of_books_with_one_time_the_last_that_came_stands():
    side = bids()
    side.add_book(3, 99.99, 5000.0, 100.02, 0.0)
    side.add_book(3, 99.98, 100.0, 100.02, 0.0)
    side.add_print(SECOND, 99.98, 150.0)
    assert filled(side) == [150, 50, 0]


def test_a_book_that_shows_a_side_as_it_was_still_counts_if_it_moves_through():
    side = bids()
    side.add_book(SECOND, 99.98, 1000.0, 100.02, 0.0)
    side.add_book(2 * SECOND, 99.98, 1000.0, 99.99, 70.0)
    assert filled(side) == [70, 0, 0]

"""Random markets under random faults. `python -m tests.simulation` runs any number of them."""

import pytest

from bot.domain.units import ZERO
from bot.engine.execution import account_hedge, closer
from bot.engine.execution.hedger import Hedger
from bot.engine.execution.ioc import IocExecutor
from bot.engine.portfolio.position import Watermark
from bot.engine.risk import limits
from bot.engine.risk.losses import LossWatch
from bot.engine.venues import orphans
from bot.engine.venues.order import REJECTED
from bot.engine.venues.orders import Orders
from bot.model.unwind import next_slice
from tests.simulation.world import World


def play(seeds):
    for seed in seeds:
        try:
            World(seed).play()
        except Exception as error:
            error.add_note(f"replay it with: python -m tests.simulation --first {seed}")
            raise


def test_a_few_seeds_keep_every_invariant():
    play(range(20))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(20, 300, 70))
def test_three_hundred_seeds_keep_every_invariant(first):
    play(range(first, first + 70))


def test_a_seed_replays_exactly():
    assert World(3).play() == World(3).play() != World(4).play()


def fills_are_not_deduplicated(patch):
    patch.setattr(Watermark, "is_new", lambda self, key, time, inception: True)


def hedges_in_flight_are_not_counted(patch):
    patch.setattr(Hedger, "in_flight", lambda self: (0.0, 0.0))


def a_timeout_is_taken_for_a_refusal(patch):
    patch.setattr(Orders, "query_status", lambda self, order: self._end(order, REJECTED, ZERO))


def orders_on_their_way_out_are_not_counted(patch):
    def only_the_wanted(self, side):
        orders = self.working.values()
        return sum(o.leaves for o in orders if o.side is side and not o.pending_cancel)

    patch.setattr(Orders, "leaves", only_the_wanted)


def leftover_orders_are_not_cancelled(patch):
    patch.setattr(orphans, "is_ours", lambda client_id: False)


def exposure_is_not_limited(patch):
    patch.setattr(limits, "within_net_limit", lambda given, *_: given)
    patch.setattr(limits, "reducing_exposure", lambda given, *_: given)


def a_thin_book_is_traded_like_any_other(patch):
    patch.setattr(IocExecutor, "_band_bp", lambda self: self._pair.price_band_bp)


def closing_does_not_wait_for_the_hedge(patch):
    patch.setattr(closer, "next_slice", lambda held, _, **sizes: next_slice(held, 0.0, **sizes))


def losses_are_not_watched(patch):
    patch.setattr(LossWatch, "breach", lambda self, limits: None)


def the_account_forgets_its_orders_in_flight(patch):
    def boldest(self, holdings):
        nets = (sum(getattr(h, end) for h in holdings.values()) for end in ("low", "high"))
        return max(map(self._back_to_band, nets), key=abs)

    patch.setattr(account_hedge.AccountHedge, "_excess_usd", boldest)
    patch.setattr(
        account_hedge, "_ahead", lambda held, side: min(side * held.low, side * held.high)
    )


BUGS = [
    fills_are_not_deduplicated,
    hedges_in_flight_are_not_counted,
    a_timeout_is_taken_for_a_refusal,
    orders_on_their_way_out_are_not_counted,
    leftover_orders_are_not_cancelled,
    exposure_is_not_limited,
]


@pytest.mark.slow
@pytest.mark.parametrize("plant", BUGS)
def test_a_planted_bug_is_caught(plant, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        play(range(300))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (a_thin_book_is_traded_like_any_other, "beyond the fair price"),
        (closing_does_not_wait_for_the_hedge, "closing left"),
        (losses_are_not_watched, "unnoticed"),
        (the_account_forgets_its_orders_in_flight, "carried"),
    ],
)
def test_a_planted_loss_of_money_is_caught_by_its_own_check(plant, complaint, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        play(range(300))

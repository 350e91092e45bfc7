"""Λ, 1/k, α and π from the public tape."""

import math
import random
import statistics

import pytest

from bot.domain.events import Trade
from bot.domain.sides import BUY, DEX
from bot.domain.units import HOUR, MILLISECOND, SECOND
from tests.estimators.tapes import Tape


def misses(tape):
    """Each estimate's distance from the truth, in its own standard errors."""
    estimates = tape.learner.estimates
    return {
        key: (getattr(estimates.values, key) - truth) / estimates.errors[key]
        for key, truth in tape.truth.items()
    }


def test_the_textbook_market_is_found_within_its_errors():
    tape = Tape().run(3600)
    assert max(map(abs, misses(tape).values())) < 3
    assert tape.values.arrivals_per_hour == pytest.approx(2647.25, rel=0.05)
    assert tape.values.reach_bp == pytest.approx(3, rel=0.05)
    low, high = tape.learner.estimates.informed_interval
    assert 0.17 < low < 0.2 < high < 0.23


@pytest.mark.slow
def test_the_standard_errors_are_the_real_scatter():
    runs = [misses(Tape(seed=seed).run(1200)) for seed in range(30)]
    for key in ("arrivals_per_hour", "reach_bp", "adverse_selection_bp", "sigma_bp_per_sqrt_s"):
        assert 0.6 < math.sqrt(statistics.mean(run[key] ** 2 for run in runs)) < 1.4, key


@pytest.mark.slow
@pytest.mark.parametrize("takers_per_hour", [20, 100, 700, 5000])
def test_other_markets_are_found_within_their_errors(takers_per_hour):
    draw = random.Random(takers_per_hour).uniform
    reach, informed = draw(2, 15), draw(0.1, 0.4)
    tape = Tape(
        sigma=draw(1, 5),
        arrivals_per_hour=takers_per_hour,
        reach=reach,
        informed=informed,
        informed_move=reach / draw(1.5, 3) / informed,
    )
    tape.run(min(3600 * 3000 // takers_per_hour, 80_000))
    assert max(map(abs, misses(tape).values())) < 3.5
    assert tape.values.reach_bp == pytest.approx(reach, rel=0.15)
    assert tape.values.arrivals_per_hour == pytest.approx(takers_per_hour, rel=0.15)
    assert tape.values.informed_fraction == pytest.approx(informed, abs=0.05)


def test_markouts_that_grow_with_depth_give_the_slope():
    tape = Tape(sigma=1, impact=0.5, informed=0, arrivals_per_hour=1000).run(3000)
    assert tape.values.adverse_selection_slope == pytest.approx(0.5, abs=0.12)
    assert tape.values.adverse_selection_bp == pytest.approx(1.5, abs=0.35)
    markout = tape.learner.markout_at(6)
    assert markout.value == pytest.approx(4.5, abs=3 * markout.error)


def test_a_crowd_at_the_best_price_does_not_drown_the_tail():
    values = Tape(at_touch=0.8).run(2400).values
    assert values.reach_bp == pytest.approx(3, rel=0.15)
    assert values.arrivals_per_hour == pytest.approx(0.2 * 2647.25, rel=0.2)


def test_takers_that_all_stop_at_one_price_are_no_basis_for_a_quote():
    assert "past the best price" in Tape(at_touch=1).run(400).learner.estimates.waiting_for


@pytest.mark.parametrize(
    ("informed", "move", "sigma"), [(0.4, 1.5, 3.873), (0.1, 2, 3.873), (0.2, 3, 8)]
)
def test_informed_moves_smaller_than_the_references_ticks_are_found(informed, move, sigma):
    tape = Tape(informed=informed, informed_move=move, sigma=sigma).run(2400)
    assert tape.values.informed_fraction == pytest.approx(informed, abs=0.03)
    assert tape.values.informed_move_bp == pytest.approx(move, rel=0.05)


def test_large_moves_of_no_direction_are_not_counted_as_informed():
    assert Tape(informed=0, sigma=20).run(900).values.informed_fraction == 0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_toxic_change_is_seen_in_minutes_and_so_is_its_end(seed):
    tape = Tape(seed=seed).run(1800)
    assert tape.learner.knowledge.flow.changes == 0
    tape.impact = 1.5
    assert tape.run(900).learner.markout_at(5).value > 5
    tape.impact = 0
    markout = tape.run(1500).learner.markout_at(5)
    assert markout.value + 2 * markout.error < 5


def test_a_book_that_arrives_before_its_trade_does_not_hide_the_markout():
    tape = Tape(arrivals_per_hour=0, sigma=0, has_cex=False)
    draws = random.Random(1)
    for _ in range(200):
        time, mid = tape.now + 100 * MILLISECOND, tape.dex.latest or 20
        tape.level += 4
        tape.show_books(time)
        tape.run(1)
        price = mid * (1 + draws.expovariate(1e4))
        tape.learner.on_trade(Trade(time + SECOND, DEX, "ALT", time, BUY, price, 1.0))
        tape.run(6)
    assert tape.values.adverse_selection_bp == pytest.approx(4, abs=0.01)


def test_a_backlog_of_old_trades_is_not_counted():
    tape = Tape(arrivals_per_hour=0).run(30)
    for number in range(500):
        tape.learner.on_trade(Trade(tape.now, DEX, "ALT", tape.now - HOUR + number, BUY, 21, 1))
    assert tape.run(30).learner.estimates.takers == 0


def test_time_without_good_books_does_not_dilute_the_arrival_rate():
    tape = Tape().run(600).run(600, fresh=False).run(600)
    assert tape.values.arrivals_per_hour == pytest.approx(2647.25, rel=0.1)

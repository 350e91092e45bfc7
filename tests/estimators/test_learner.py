"""What is used when, our own fills, and the saved state."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bot.domain.sides import BUY
from bot.domain.units import BP, DAY, MILLISECOND, MINUTE
from bot.estimators.estimates import ModelValues
from tests.estimators.tapes import Tape

GIVEN = ModelValues(
    sigma_bp_per_sqrt_s=2,
    arrivals_per_hour=500,
    reach_bp=8,
    adverse_selection_bp=1,
    centre_weight=1,
)


def test_it_says_what_it_is_waiting_for_until_it_knows_enough():
    tape = Tape().run(40)
    waiting = tape.learner.estimates.waiting_for
    assert "of 100" in waiting
    assert "seconds of prices" in waiting
    assert tape.learner.markout_at(5) is None
    assert tape.run(120).learner.estimates.waiting_for == ""


def test_what_is_learned_does_not_depend_on_where_or_when_the_fit_is_done():
    with ThreadPoolExecutor(1) as thread:
        tapes = Tape(), Tape(offload=lambda work: thread.submit(work).result)
        for _ in range(300):
            late, early = (tape.run(1).learner.estimates for tape in tapes)
            assert late == early
    assert early.values.informed_fraction == pytest.approx(0.2, abs=0.1)


def test_pinned_values_need_no_wait_and_never_move():
    tape = Tape(pinned=GIVEN)
    assert tape.learner.estimates.waiting_for == ""
    assert tape.run(900).values.given().items() >= GIVEN.given().items()
    assert "reach_bp" not in tape.learner.estimates.errors


def test_a_key_that_is_unpinned_has_been_learned_meanwhile():
    tape = Tape(pinned=GIVEN).run(600)
    tape.learner.pin(ModelValues(), ModelValues())
    assert tape.values.reach_bp == pytest.approx(3, rel=0.15)


def test_a_warm_start_serves_at_once_and_gives_way():
    tape = Tape(warm_start=GIVEN)
    assert (tape.values.reach_bp, tape.learner.estimates.waiting_for) == (8, "")
    assert tape.run(900).values.reach_bp == pytest.approx(3, rel=0.15)


def test_a_pinned_markout_stands_only_until_the_tape_proves_worse():
    tape = Tape(pinned=GIVEN, impact=1.5)
    assert tape.learner.markout_at(5) == (1, 0)
    assert tape.run(600).learner.markout_at(5).value > 8


def test_own_fills_that_fare_worse_than_the_tape_raise_the_markout():
    tape = Tape(sigma=0.5, informed=0).run(600)
    before = tape.learner.markout_at(3).value
    for _ in range(60):
        time = tape.now + MILLISECOND
        tape.learner.on_own_fill(time, BUY, tape.dex.latest * (1 - 3 * BP), 0)
        tape.level -= 6
        tape.show_books(time)
        tape.run(10)
    assert tape.learner.markout_at(3).value - before == pytest.approx(6, abs=1)


def test_the_stale_share_is_how_markouts_grow_with_the_move_since_pricing():
    tape = Tape(sigma=0.1, arrivals_per_hour=0).run(10)
    for moved in [0, 1, 2, 3, 4] * 8:
        time = tape.now + MILLISECOND
        tape.learner.on_own_fill(time, BUY, tape.dex.latest, moved)
        tape.level -= 0.8 * moved
        tape.show_books(time)
        tape.run(10)
    assert tape.values.stale_loss_share == pytest.approx(0.8, abs=0.1)


def restarted(tape, horizon_s=5.0):
    saved = json.loads(json.dumps(tape.learner.state()))
    tape.learner = tape.new_learner(horizon_s)
    tape.learner.restore(saved)
    return tape.learner


def test_a_restart_keeps_what_was_learned():
    tape = Tape(premium_sigma=0.2).run(600)
    tape.learner.conclude()
    before = tape.values.given()
    assert restarted(tape).estimates.values.given() == pytest.approx(before, rel=1e-3)
    assert tape.run(60).learner.estimates.waiting_for == ""


def test_what_was_learned_last_week_is_learned_again_before_any_quote():
    tape = Tape().run(600)
    restarted(tape)
    tape.now += 7 * DAY
    assert "takers" in tape.run(1).learner.estimates.waiting_for
    assert tape.run(200).learner.estimates.waiting_for == ""


def test_a_state_for_another_horizon_or_a_damaged_one_is_dropped():
    tape = Tape().run(300)
    assert restarted(tape, horizon_s=30).estimates.takers == 0
    tape.learner.restore({"flow": "?"})
    assert tape.run(700).learner.estimates.waiting_for == ""


def test_memory_does_not_grow_with_the_tape():
    tape = Tape()
    early = len(pickle.dumps(tape.run(600).learner.state()))
    assert len(pickle.dumps(tape.run(6000).learner.state())) < 1.3 * early < 20_000


def test_the_learner_does_not_load_numpy():
    code = "import sys, bot.estimators.learner; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_at_rest_it_concludes_less_often_from_the_same_evidence():
    eager, resting = Tape().run(600), Tape().run(600, rest_ns=MINUTE)
    published = [resting.run(1, rest_ns=MINUTE).learner.estimates for _ in range(180)]
    assert len({id(each) for each in published}) in (3, 4)
    eager.run(180)
    assert resting.learner.takers_seen == eager.learner.takers_seen
    assert resting.learner.knowledge.prices == eager.learner.knowledge.prices

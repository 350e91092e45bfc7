import pytest

from bot.model.gate import band_width, is_open, loss_share
from bot.model.switching import best_band


def test_the_loss_share_counts_the_fee():
    assert loss_share(2, 1, 5) == pytest.approx(0.6)


def test_a_quote_at_the_centre_pays_only_by_its_rebate():
    assert loss_share(2, 0, 0) > 1
    assert loss_share(1, -3, -1) < 1


def test_the_gate_keeps_its_state_between_the_edges():
    assert is_open(True, 1.04, 0)
    assert not is_open(True, 1.06, 0)
    assert not is_open(False, 0.96, 0)
    assert is_open(False, 0.94, 0)


def test_entry_needs_two_standard_errors_of_room():
    assert not is_open(False, 0.8, 0.08)
    assert is_open(False, 0.8, 0.07)


@pytest.mark.parametrize(
    ("cost", "edges"), [(0.001, (0.969, 1.034)), (0.008, (0.940, 1.070)), (0.064, (0.888, 1.151))]
)
def test_the_best_band_straddles_break_even_with_a_cube_root_width(cost, edges):
    entry, leave = best_band(profit_rate=2, xi_sigma=0.3, speed=0.5, mean=0.7, switch_cost=cost)
    assert (entry, leave) == pytest.approx(edges, abs=5e-4)
    assert band_width(0.3, cost, 2) == pytest.approx(leave - entry, rel=0.02)

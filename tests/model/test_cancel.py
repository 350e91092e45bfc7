import numpy as np
import pytest

from bot.model.cancel import best_latency_spend, best_threshold, threshold_floor, threshold_value

QUOTE = {"depth": 5, "informed_fraction": 0.15, "informed_move": 8, "recovery": 0.5}


def test_the_reference_quote_is_pulled_at_its_known_threshold():
    assert best_threshold(**QUOTE) == pytest.approx(2.806, abs=5e-4)


@pytest.mark.parametrize("recovery", [0.01, 0.5, 4, 400])
@pytest.mark.parametrize("staleness", [0, 0.05, 0.5, 3])
def test_no_threshold_within_the_depth_does_better(recovery, staleness):
    quote = QUOTE | {"recovery": recovery, "staleness": staleness}
    best = threshold_value(best_threshold(**quote), **quote)
    assert best >= max(threshold_value(t, **quote) for t in np.linspace(0, 5, 501)) - 1e-9


def test_a_quote_with_no_edge_is_pulled_on_any_move():
    assert best_threshold(**QUOTE | {"informed_move": 40}) == 0


def test_four_times_the_request_budget_halves_the_floor():
    assert threshold_floor(4, 1) == 4
    assert threshold_floor(4, 4) == 2
    assert threshold_floor(4, 0) == float("inf")


def test_speed_is_bought_only_while_it_pays():
    spend, latency = best_latency_spend(11_543, 0.5, 500)
    assert spend == pytest.approx(1526.9, abs=0.05)
    assert latency == pytest.approx(0.1233, abs=5e-5)
    assert best_latency_spend(1000, 0.5, 500) == (0, 0.5)

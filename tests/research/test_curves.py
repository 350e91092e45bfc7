from bot.domain.units import SECOND
from bot.engine.records import Sample
from bot.engine.views import Pnl
from bot.research.curves import PnlCurve, Thinned


def sample(second, pnl, pair="A"):
    quotes = {"dex_mid": 1, "cex_mid": 1, "bid": None, "ask": None, "out": ""}
    return Sample(second * SECOND, pair=pair, lots=0, net_lots=0, pnl_usd=Pnl(pnl), **quotes)


def test_a_short_series_is_kept_whole():
    thinned = Thinned(100)
    for position in range(100):
        thinned.add(position * SECOND, position)
    assert thinned.items() == list(range(100))


def test_a_dense_start_gets_no_more_than_its_share_of_the_points():
    thinned = Thinned(100)
    for second in [*range(5000), *range(5000, 1_000_000, 60)]:
        thinned.add(second, second)
    kept = thinned.items()
    assert 50 <= len(kept) <= 100
    assert sum(second < 5000 for second in kept) == 1
    assert kept[-1] > 980_000


def test_thinning_keeps_a_drawdown_that_lasted_one_sample():
    curve = PnlCurve(10)
    for second in range(1000):
        curve.add(sample(second, second - 500 * (second == 333)))
    points = curve.finish(1000 * SECOND, 1000.5)
    assert max(point.drawdown_usd for point in points) == 499
    assert points[-1][:2] == (1000 * SECOND, 1000.5)


def test_pairs_that_offset_each_other_make_no_drawdown():
    curve = PnlCurve(100)
    for second in range(10):
        curve.add(sample(second, -second, "A"))
        curve.add(sample(second, second, "B"))
    assert {point[1:] for point in curve.finish(10 * SECOND, 0)} == {(0, 0)}


def test_a_summary_older_than_the_samples_does_not_bend_the_curve():
    curve = PnlCurve(100)
    for second in range(10):
        curve.add(sample(second, second))
    assert [point.pnl_usd for point in curve.finish(5 * SECOND, 5)] == list(range(10))

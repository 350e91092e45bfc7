"""Long backtests with a pinned model, against what the theory says of them."""

import pytest

from tests.acceptance.learning import backtest

pytestmark = pytest.mark.slow

ETH, HYPERLIQUID = "binance-eth-2024-08-08", "hyperliquid-2025-09-04"
BTC = "hyperliquid-binance-btc-2026-01-01"


def test_the_textbook_market_gives_the_textbook_figures():
    books = backtest("textbook", 12).summary
    assert books.fills / 12 == pytest.approx(967, rel=0.04)
    assert books.mean_square_lots == pytest.approx(3.727, rel=0.15)
    assert books.mean_depth_bp == pytest.approx(5.0, abs=0.15)
    assert books.markout_bp == pytest.approx(2.0, abs=0.6)


def test_inventory_reaches_its_limit_and_no_fill_takes_it_further():
    assert 1.99 < backtest("textbook", 0.5, ".max_lots=2").summary.max_abs_lots <= 2


def test_hedging_removes_most_of_the_exposure():
    off, viability, band = (
        backtest("hedged", 2, f".hedge_policy={policy}").summary.mean_square_net_lots
        for policy in ("off", "viability", "band")
    )
    assert viability < off / 2
    assert band < off / 10


def test_cancelling_on_a_move_beats_the_arbitrageurs():
    quick, slow = (backtest("stale", 1, f".cancel_threshold_bp={bp}").summary for bp in (1, 20))
    assert quick.mean_depth_bp - quick.markout_bp > slow.mean_depth_bp - slow.markout_bp + 2


def test_a_real_pair_of_tapes_is_quoted_filled_and_hedged():
    books = backtest("replay", None, dex=(f"{ETH}/usdm.gz",), cex=(f"{ETH}/spot.gz",)).summary
    assert 100 <= books.fills < 1000
    assert books.hedges > 10


@pytest.mark.parametrize(
    "files",
    [
        (f"{HYPERLIQUID}/prices_SOL.csv", f"{HYPERLIQUID}/trades_SOL.csv"),
        ("aster-2025-11-28",),
    ],
)
def test_a_dex_tape_alone_is_quoted_and_filled_with_no_hedge(files):
    books = backtest("replay", None, dex=files).summary
    assert 100 <= books.fills < 1000
    assert books.hedges == 0
    assert books.max_abs_lots <= 5


def test_quotes_far_inside_the_takers_reach_fill_often_and_lose():
    """WLFI's takers reach about 3 bp, and these quotes stand 1 bp out."""
    files = (f"{HYPERLIQUID}/prices_WLFI.csv", f"{HYPERLIQUID}/trades_WLFI.csv")
    books = backtest("replay", None, dex=files).summary
    assert books.fills >= 100
    assert books.markout_bp > books.mean_depth_bp
    assert books.max_abs_lots <= 5

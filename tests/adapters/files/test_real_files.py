import re
from decimal import Decimal

import pytest

from adapters.files import TAPES
from bot.domain.errors import BadInputError
from bot.domain.events import Book, InstrumentChanged, Trade
from bot.domain.sides import CEX, DEX
from bot.domain.units import iso_time
from bot.ports import TapePair
from tests.adapters.files.reading import events_in, only, tape
from tests.support import shared_path

ETH, HYPERLIQUID = "binance-eth-2024-08-08", "hyperliquid-2025-09-04"
BTC, ASTER = "hyperliquid-binance-btc-2026-01-01", "aster-2025-11-28"

# Quotes, trades, traded size, and the first and last times in µs.
FORMATS = {
    "tardis_quotes.csv.gz": (9999, 0, 0, 1582329601096000, 1582329827061000),
    "tardis_trades.csv.gz": (0, 9999, 4024.301, 1582329602111000, 1582337147728000),
    "tardis_book_snapshot_5.csv": (10, 0, 0, 1598918403696000, 1598918404284000),
    "tardis_incremental_book_L2.csv": (1, 0, 0, 1585699200245000, 1585699200245000),
    "tardis_derivative_ticker_handmade.csv": (0, 0, 0, 1583020803145000, 1583020863145000),
    "binance_trades.csv.gz": (0, 1999, 1218.368, 1713571200068000, 1713571229315000),
    "bybit_ob500.data.zip": (50, 0, 0, 1733011200691000, 1733011205490000),
    "rebuilt_binance_bookTicker.csv": (305, 0, 0, 1626992741012000, 1626992771149000),
    "rebuilt_binance_bookTicker_noheader.csv": (305, 0, 0, 1626992741012000, 1626992771149000),
    "rebuilt_binance_aggTrades.csv": (0, 40, 2212, 1626992744108000, 1626992767990000),
    "rebuilt_binance_aggTrades_noheader.csv": (0, 40, 2212, 1626992744108000, 1626992767990000),
    "rebuilt_bybit_trades_newest_first.csv": (0, 29, 112.1, 1618677780476000, 1618677814006000),
}


def data(name):
    return shared_path(f"data/{name}")


def counts(report):
    return report["quotes"], report["trades"], report["traded_size"]


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_its_counts_and_times(name):
    report = TAPES.inspect([data(f"formats/{name}")])
    *expected, first, last = FORMATS[name]
    assert counts(report) == tuple(expected)
    assert report["first_time"] == iso_time(first * 1000)
    assert report["last_time"] == iso_time(last * 1000)


@pytest.mark.parametrize("name", [name for name in FORMATS if name.endswith(".csv")])
def test_each_format_reads_the_same_after_a_german_spreadsheet(name, tmp_path):
    clean = data(f"formats/{name}")
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", clean.read_text().replace(",", ";"))
    first, *rows = text.splitlines()
    saved = tmp_path / name
    lines = ["Marktdaten;;", "", first.upper(), rows[0], ";;;", *rows[1:], ""]
    saved.write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert events_in(saved) == events_in(clean)


@pytest.mark.parametrize(
    ("name", "expected", "repeats"),
    [
        (f"{HYPERLIQUID}/prices_SOL.csv", (13211, 0, 0), 0),
        (f"{HYPERLIQUID}/prices_WLFI.csv", (8853, 0, 0), 0),
        (f"{HYPERLIQUID}/trades_SOL.csv", (0, 4427, 181680.81), 10),
        (f"{HYPERLIQUID}/trades_WLFI.csv", (0, 2555, 15613890), 8),
        (ASTER, (7245, 3518, 20238.959), 0),
        (BTC, (81468 + 86304, 0, 0), 0),
        pytest.param(f"{ETH}/usdm.gz", (53992, 14076, 9164.948), 0, marks=pytest.mark.slow),
        pytest.param(f"{ETH}/spot.gz", (24077, 6106, 2261.3149), 0, marks=pytest.mark.slow),
        ("frames/hyperliquid_ws_2025-01-26.txt", (46, 64, 0.92773), 0),
        ("frames/bybit_ws_2026-09-03.jsonl", (11, 3, 1.15), 0),
    ],
)
def test_each_recording_gives_its_counts(name, expected, repeats):
    report = TAPES.inspect([data(name)])
    assert (counts(report), report["repeats_dropped"]) == (expected, repeats)


@pytest.mark.parametrize(
    ("name", "rows", "total", "hours", "local_time"),
    [
        ("hyperliquid_ETH.csv", 4752, 0.0237888354, 1, False),
        ("hyperliquid_SOL.csv", 4752, -0.0165315820, 1, False),
        ("binance_ETHUSDT.csv", 1642, 0.16528796, 8, True),
        ("bybit_ETHUSDT.csv", 1642, 0.15977965, 8, True),
        ("binance_BTCUSDT_web_export.csv", 5386, 0.70817044, 8, True),
    ],
)
def test_each_funding_history_gives_its_sum_and_interval(name, rows, total, hours, local_time):
    path = data(f"funding/{name}")
    report = TAPES.inspect([path])
    assert (report["funding_rates"], report["funding_sum"]) == (rows, pytest.approx(total))
    assert {rate.interval_s for rate in events_in(path)} == {hours * 3600}
    assert any("may be local" in warning for warning in report["warnings"]) == local_time


def test_a_capture_and_the_dump_made_from_it_agree():
    capture = events_in(data("frames/binance_usdm_ws_2021-07-22.txt.gz"))
    dump = events_in(data("formats/rebuilt_binance_aggTrades_noheader.csv"))

    def facts(trades):
        return [(t.venue_time, t.side, t.price, t.size, t.trade_id) for t in trades]

    assert facts(t for t in only(Trade, capture) if t.pair == "SUSHIUSDT") == facts(dump)


@pytest.mark.parametrize(
    ("folder", "market", "tick", "step"),
    [
        (HYPERLIQUID, "SOL", "0.01", "0.01"),
        (HYPERLIQUID, "wlfi", "0.00001", "1"),
        (ASTER, None, "0.1", "0.001"),
    ],
)
def test_grids_are_inferred(folder, market, tick, step):
    first = next(tape([data(folder)], pairs=[TapePair("P", market)]).events())
    assert (first.instrument.tick_size, first.instrument.size_step) == (
        Decimal(tick),
        Decimal(step),
    )


def test_a_folder_of_two_markets_asks_which():
    assert TAPES.markets([data(HYPERLIQUID)]) == ["SOL", "WLFI"]
    with pytest.raises(BadInputError, match=r"SOL, WLFI.*--set pairs\.P\.market=WLFI"):
        tape([data(HYPERLIQUID)])


def test_quotes_and_trades_of_two_markets_are_refused():
    files = [data(f"{HYPERLIQUID}/prices_SOL.csv"), data(f"{HYPERLIQUID}/trades_WLFI.csv")]
    with pytest.raises(BadInputError, match=r"different symbols: SOL .* and WLFI"):
        tape(files)


@pytest.mark.slow
def test_the_perp_and_the_spot_merge_with_no_event_heard_before_it_happened():
    events = list(tape([data(f"{ETH}/usdm.gz")], [data(f"{ETH}/spot.gz")]).events())
    times = [event.time for event in events]
    assert times == sorted(times)
    assert [event.leg for event in only(InstrumentChanged, events[:2])] == [DEX, CEX]
    assert 0 <= min(trade.time - trade.venue_time for trade in only(Trade, events)) < 5_000_000
    for book in only(Book, events)[1000::97]:
        assert len(book.bids) == len(book.asks) == 20
        assert (book.bids[0], book.asks[0]) == (
            (book.bid, book.bid_size),
            (book.ask, book.ask_size),
        )
        assert list(book.bids) == sorted(book.bids, reverse=True)
        assert list(book.asks) == sorted(book.asks)

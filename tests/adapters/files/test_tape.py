from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files import TAPES, discovery
from adapters.files.streams import Stream, merge
from adapters.files.symbols import coin_of, name_in
from bot.domain.errors import BadInputError
from bot.domain.events import Book, FundingRate, InstrumentChanged, Tick, Trade
from bot.domain.sides import CEX, DEX
from bot.ports import TapePair
from tests.adapters.files.reading import MS, at, only, quotes, tape, trades, write

MINUTES = range(0, 300_000, 10_000)


def test_within_one_instant_the_trade_comes_first_and_the_cex_last(tmp_path):
    dex = [quotes(tmp_path / "q", [0, 5]), trades(tmp_path / "t", [5])]
    events = list(tape(dex, [quotes(tmp_path / "c", [0, 5])]).events())
    assert [(type(event), event.leg) for event in events] == [
        *((kind, leg) for kind in (InstrumentChanged, Book) for leg in (DEX, CEX)),
        (Trade, DEX),
        (Book, DEX),
        (Book, CEX),
    ]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 20)).map(sorted), max_size=4), st.integers(1, 5))
def test_merging_is_a_stable_sort_wherever_the_batches_end(series, size):
    ticks = [[Tick(time) for time in times] for times in series]
    batched = ([each[n : n + size] for n in range(0, len(each), size)] for each in ticks)
    merged = [tick for batch in merge([Stream(0, iter(b)) for b in batched]) for tick in batch]
    expected = sorted((tick for each in ticks for tick in each), key=lambda tick: tick.time)
    assert list(map(id, merged)) == list(map(id, expected))


def test_a_window_opens_with_what_stood_then_and_nothing_later(tmp_path):
    funding = write(
        tmp_path / "f", "time,funding_rate", f"{MS - 3_600_000},0.001", f"{MS + 25},0.002"
    )
    files = [quotes(tmp_path / "q", [0, 10, 20, 30]), trades(tmp_path / "t", [5, 16]), funding]
    played = tape(files, since=at(15), until=at(22))
    events = list(played.events())
    assert [(type(event), event.time) for event in events] == [
        (InstrumentChanged, at(15)),
        (FundingRate, at(15)),
        (Book, at(15)),
        (Trade, at(16)),
        (Book, at(20)),
    ]
    assert (events[1].rate, events[2].bid_size, events[2].venue_time) == (0.001, 2, at(10))
    assert (list(played.events()), played.progress) == (events, 1)


def test_the_tape_is_the_time_that_both_legs_cover(tmp_path):
    dex = [quotes(tmp_path / "q", MINUTES), trades(tmp_path / "t", [0, 150_000, 900_000])]
    played = tape(dex, [quotes(tmp_path / "c", [100_000, 200_000])])
    assert (played.start_time, played.end_time) == (at(100_000), at(200_000))
    assert [trade.time for trade in only(Trade, played.events())] == [at(150_000)]
    assert any("cover only" in warning for warning in played.warnings)


def test_a_slow_local_clock_is_moved_on_alike_for_all_of_its_files(tmp_path):
    head = "local_time,exchange_time"
    files = [
        write(
            tmp_path / "q", f"{head},bid,ask", f"{MS},{MS + 990},1,2", f"{MS + 50},{MS + 1000},1,2"
        ),
        write(tmp_path / "t", f"{head},side,price,size", f"{MS + 10},{MS + 1010},buy,2,1"),
    ]
    events = list(tape(files).events())[1:]
    assert [(e.time - e.venue_time) // 10**6 for e in events] == [10, 0, 50]


def test_a_late_trade_is_heard_late(tmp_path):
    late = write(tmp_path / "t", "local_time,time,side,price,size", f"{MS + 9},{MS + 1},buy,100,1")
    events = list(tape([quotes(tmp_path / "q", [0, 2, 20]), late]).events())
    assert [(e.time, e.venue_time) for e in events[2:4]] == [(at(2), at(2)), (at(9), at(1))]


def test_daily_files_follow_each_other_and_shared_trades_count_once(tmp_path):
    quotes(tmp_path / "DAY2.csv", [20, 30])
    quotes(tmp_path / "DAY1.csv", [0, 10])
    trades(tmp_path / "a.csv", [1, 11])
    trades(tmp_path / "b.csv", [11, 21])
    write(tmp_path / "README", "These are my files.")
    played = tape([tmp_path])
    assert [event.time for event in played.events()][1:] == list(
        map(at, (0, 1, 10, 11, 20, 21, 30))
    )
    assert "passed over" in played.warnings[0]


def test_several_pairs_take_their_markets_from_one_file(tmp_path):
    rows = (
        f"{MS + n},{s},{p},{p + 1}"
        for n in range(3)
        for s, p in (("ETHUSDT", 9), ("SOLUSDT", 5), ("XRPUSDT", 1))
    )
    file = write(tmp_path / "all", "time,symbol,bid,ask", *rows)
    events = tape([file], pairs=[TapePair("eth"), TapePair("other", "SOL/USDT:USDT")]).events()
    assert [(book.pair, book.bid) for book in only(Book, events)] == [("eth", 9), ("other", 5)] * 3
    assert TAPES.markets([file]) == ["ETHUSDT", "SOLUSDT", "XRPUSDT"]


@pytest.mark.parametrize(
    ("dex", "cex", "message"),
    [
        (["eth", "btc trades"], [], "different symbols: ETHUSDT .* and BTCUSDT"),
        (["eth", "dear trades"], [], "different symbols"),
        (["eth"], ["btc"], "different symbols: ETHUSDT .* and BTCUSDT.*proxy_hedge"),
        (["eth", "btc"], [], "hold BTCUSDT, ETHUSDT.*pairs.P.market"),
        (["sol"], ["eth", "btc"], "no single one is the DEX's SOL. Pass only"),
        (["eth", "later trades"], [], "do not overlap in time"),
        (["eth", "old funding"], [], "do not overlap in time.*funding rates"),
        (["eth"], ["later"], "do not overlap in time"),
        (["eth", "eth again"], [], "both have quotes for the same time"),
        (["btc trades"], [], "no DEX quotes"),
        (["missing"], [], "does not exist"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(dex, cex, message, tmp_path):
    quotes(tmp_path / "eth", MINUTES, symbol="ETHUSDT")
    quotes(tmp_path / "eth again", MINUTES, symbol="ETHUSDT")
    quotes(tmp_path / "btc", MINUTES, symbol="BTCUSDT")
    quotes(tmp_path / "sol", MINUTES, symbol="SOL")
    quotes(tmp_path / "later", [10**7, 10**8], symbol="ETHUSDT")
    trades(tmp_path / "btc trades", MINUTES, symbol="BTCUSDT")
    trades(tmp_path / "dear trades", MINUTES, price=500)
    write(tmp_path / "old funding", "time,funding_rate", f"{MS - 10**9},0.001")
    trades(tmp_path / "later trades", [10**7])
    with pytest.raises(BadInputError, match=message):
        tape([tmp_path / name for name in dex], [tmp_path / name for name in cex])


def test_a_proxy_hedge_may_be_another_asset(tmp_path):
    dex, cex = (
        quotes(tmp_path / "d", [0, 9], 100, "SOL"),
        quotes(tmp_path / "c", [0, 9], 900, "ETH"),
    )
    events = tape([dex], [cex], [TapePair("P", proxy_hedge=True)]).events()
    assert {(book.leg, book.bid) for book in only(Book, events)} == {(DEX, 100), (CEX, 900)}


def test_a_market_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(BadInputError, match=r"hold SOL, and pairs\.P\.market = ETH picks no"):
        tape([quotes(tmp_path / "d", [0], symbol="SOL")], pairs=[TapePair("P", "ETH")])


def test_the_tick_sees_through_float_noise_and_few_sizes_give_a_fine_step(tmp_path):
    rows = (f"{MS + n},{(120_000 + n) * 0.1 * 5},1,{(120_001 + n) * 0.1 * 5},1" for n in range(50))
    file = write(tmp_path / "q", "time,bid,bid_size,ask,ask_size", *rows)
    rules = next(tape([file]).events()).instrument
    assert (rules.tick_size, rules.size_step) == (Decimal("0.5"), Decimal("0.00001"))
    given_grids = TapePair("P", None, Decimal(1), Decimal(2))
    rules = next(tape([file], pairs=[given_grids]).events()).instrument
    assert (rules.tick_size, rules.size_step) == (1, 2)


@pytest.mark.parametrize(
    "name",
    ["BTC", "btcusdt", "BTC/USDC:USDC", "BTC-PERP", "XBTUSD", "BTCUSDT Perpetual", "BTC-USDT-SWAP"],
)
def test_a_coin_is_known_under_any_venues_name(name):
    assert coin_of(name) == "BTC"


@pytest.mark.parametrize(
    ("file_name", "market"),
    [
        ("prices_SOL.csv", "SOL"),
        ("ethusdt-trades-2024-04-20.zip", "ETHUSDT"),
        ("QUOTES_L2.CSV", ""),
        ("LTCUSDT2021-04-17.csv.gz", "LTCUSDT"),
    ],
)
def test_a_files_name_may_tell_its_market(file_name, market):
    assert name_in(file_name) == market


def test_someone_elses_reader_is_asked_first(tmp_path, monkeypatch):
    class Reader:
        format = "mine"

        def recognises(self, head):
            return head.startswith(b"time,bid")

        def events(self, path, leg, pair):
            return (Book(at(n), leg, pair, at(n), 7.0, 7.5) for n in range(3))

    monkeypatch.setattr(discovery, "installed_readers", lambda: (Reader(),))
    file = quotes(tmp_path / "q", [0])
    assert TAPES.inspect([file])["format"] == "mine"
    assert [(book.pair, book.bid) for book in only(Book, tape([file]).events())] == [("P", 7)] * 3


@pytest.mark.parametrize(
    ("dex", "cex"),
    [("hyperliquid_BTC.csv", "binance_BTCUSDT.csv"), ("dex/q.csv", "CEX/q.csv")],
)
def test_a_folder_with_both_venues_files_gives_each_leg_its_own(tmp_path, dex, cex):
    folder = tmp_path / "aster-bybit"
    for name, bid in ((dex, 100.0), (cex, 100.5)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        quotes(folder / name, [0, 5], bid)
    played = tape([folder], [folder])
    bids = {(book.leg, book.bid) for book in only(Book, played.events())}
    assert bids == {(DEX, 100.0), (CEX, 100.5)}
    assert "named for another venue" in played.warnings[0]
    assert len(TAPES.markets([folder])) == 1


def test_one_venues_files_serve_either_leg_whatever_they_are_named(tmp_path):
    quotes(tmp_path / "binance.csv", [0, 5])
    assert len(only(Book, tape([tmp_path]).events())) == 2


def test_notes_in_a_folder_that_quote_a_header_are_no_table(tmp_path):
    quotes(tmp_path / "q.csv", [0, 5])
    write(tmp_path / "README.md", "# Data", "time,bid,ask", "Those are the columns.", "More.")
    assert len(only(Book, tape([tmp_path]).events())) == 2


def test_a_nearly_silent_market_does_not_stop_the_others(tmp_path):
    def files(venue, silent_at):
        busy = quotes(tmp_path / venue / "a", MINUTES, symbol="ETHUSDT")
        return [busy, quotes(tmp_path / venue / "b", [silent_at], 7.0, symbol="SOLUSDT")]

    played = tape(files("one", 5), files("other", 900), [TapePair("ETH"), TapePair("SOL")])
    assert played.end_time == at(MINUTES[-1])
    overlap, trading = played.warnings
    assert overlap.startswith("SOL: the files do not overlap")
    assert trading.startswith("ETH, SOL: the DEX's files have no trades")

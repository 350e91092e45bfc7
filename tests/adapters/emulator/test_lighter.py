import gzip
import json

from tests.adapters.emulator.clients import emulated, socket_to
from tests.support import shared_path


async def frame_of(socket, kind):
    return await socket.next(lambda frame: frame["type"] == kind)


async def test_the_book_chains_by_nonce_in_the_documented_shape():
    documented = json.loads(
        shared_path("data/frames/lighter_docs_ws_order_book_update.json").read_text()
    )
    async with emulated("lighter") as venue, socket_to(venue, "/stream") as socket:
        await socket.send(type="subscribe", channel=f"order_book/{venue.market.index}")
        snapshot = await frame_of(socket, "subscribed/order_book")
        update = await frame_of(socket, "update/order_book")
    assert (update.keys(), update["order_book"].keys()) == (
        documented.keys(),
        documented["order_book"].keys(),
    )
    assert update["order_book"]["begin_nonce"] == snapshot["order_book"]["nonce"]
    assert update["offset"] == snapshot["offset"] + 1


async def test_trades_and_funding_use_the_fields_of_real_frames():
    with gzip.open(shared_path("data/frames/lighter_ws_2025-10-09.jsonl.gz"), "rt") as lines:
        real = {frame["type"]: frame for frame in map(json.loads, lines)}
    async with emulated("lighter") as venue, socket_to(venue, "/stream") as socket:
        venue.funding(0.12)
        for channel in ("trade", "market_stats"):
            await socket.send(type="subscribe", channel=f"{channel}/{venue.market.index}")
        stats = (await frame_of(socket, "subscribed/market_stats"))["market_stats"]
        venue.take("buy", 2001, 0.5)
        (trade,) = (await frame_of(socket, "update/trade"))["trades"]
    assert (trade["price"], trade["size"], trade["is_maker_ask"]) == ("2001.00", "0.500", True)
    assert trade.keys() <= real["update/trade"]["trades"][0].keys()
    assert stats.keys() <= real["subscribed/market_stats"]["market_stats"]["0"].keys()
    assert stats["current_funding_rate"] == "0.0012"

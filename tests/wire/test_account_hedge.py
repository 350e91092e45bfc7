"""A real daemon hedges a market that has no hedge venue in one that it only watches."""

import asyncio

import pytest

from bot.domain.sides import BUY
from tests.wire.rotation import LIVELY, favour, in_use, locked, states
from tests.wire.stage import ASTER, on_each

pytestmark = pytest.mark.slow


@on_each([(ASTER, "killed"), (ASTER, "running")], pairs=LIVELY)
async def test_the_carrier_is_locked_and_shown_and_panic_closes_its_hedge(stage, daemon_is):
    favour(stage, ["SOL"])
    stage.config["pairs"]["SOL"]["hedge_policy"] = "off"
    stage.config["risk"] = {"hedge_with": ["ETH"], "hedge_band_usd": 50}
    stage.daemon = stage.processes.daemon(stage.write_config(), "--live")

    async def is_carrying():
        return (await states(stage))["ETH"] == "carrying"

    await stage.until(is_carrying, every_s=0.3)
    stage.dex.fill((await stage.until(lambda: stage.quote(BUY))).client_id)
    await stage.until(lambda: stage.cex.books()["positions"].get("ETH"))
    with pytest.MonkeyPatch.context() as monkeypatch:
        assert locked(stage, monkeypatch) == {"SOL", "ETH"}
    _, scrape = await asyncio.to_thread(stage.daemon.get, "/metrics")
    assert "\nperpmaker_account_hedge_usd " in scrape
    assert {order.market.listing.coin for order in await stage.until(stage.dex.orders)} == {"SOL"}
    if daemon_is == "killed":
        await asyncio.to_thread(stage.daemon.kill)
    await stage.ended(stage.processes.start("panic", "bot.toml", "--flatten"), 0)
    await asyncio.sleep(1.5)
    assert in_use(stage) == set()

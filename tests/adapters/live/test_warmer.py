"""Dry runs keep a signer warm while quotes rest, and nothing of them reaches the venue."""

import asyncio

import pytest

from adapters.live import warmer
from adapters.live.wallet import Wallet
from bot.domain.commands import Cancel
from bot.domain.events import Accepted
from bot.domain.sides import BUY
from tests.adapters.live.wire import emulated, settings_for, trading
from tests.emulation import until

pytestmark = pytest.mark.parametrize("name", ["aster", "hyperliquid"])


@pytest.fixture
def dry_runs(monkeypatch):
    """For each: whether the signature is the one that the account's key gives."""
    runs, sign = [], Wallet.sign

    def spy(wallet, encoded, *, dry=False):
        signature = sign(wallet, encoded, dry=dry)
        if dry:
            runs.append(signature == sign(wallet, encoded))
        return signature

    monkeypatch.setattr(Wallet, "sign", spy)
    return runs


async def test_a_dry_run_uses_neither_the_key_nor_a_nonce_nor_the_network(name, dry_runs):
    async with emulated(name) as venue, trading(venue) as probe:
        order, account = await probe.place(probe.quote(BUY)), probe.harness.venue
        await until(lambda: len(dry_runs) >= 5)
        assert not any(dry_runs)
        nonce = account.client.last_nonce
        account.warmer._dry_run(order)
        assert account.client.last_nonce == nonce
        await probe.ask(probe.command(Cancel, "ETH", order.client_id), Accepted)
        assert [len(venue.calls(kind)) for kind in ("place", "amend", "cancel")] == [1, 0, 1]


async def test_dry_runs_end_some_time_after_a_quote_and_begin_with_the_next(
    name, dry_runs, monkeypatch
):
    async with emulated(name) as venue, trading(venue) as probe:
        for _ in range(2):
            await probe.place(probe.quote(BUY))
            await until(lambda: dry_runs)
            with monkeypatch.context() as later:
                later.setattr(warmer, "monotonic", lambda: float("inf"))
                dry_runs.clear()
                await asyncio.sleep(0.02)
            await asyncio.sleep(0.02)
            assert not dry_runs


@pytest.mark.parametrize("is_on", [True, False])
async def test_a_hedge_starts_none_and_nor_does_a_quote_with_the_setting_off(name, dry_runs, is_on):
    async with emulated(name) as venue:
        async with trading(venue, settings=settings_for(venue, warm_signer=is_on)) as probe:
            await probe.place(probe.crossing(BUY, post_only=False) if is_on else probe.quote(BUY))
            await asyncio.sleep(0.02)
        assert not dry_runs

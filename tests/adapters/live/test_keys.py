"""Signatures, hidden fees, and secrets."""

import logging
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from adapters.live import wallet
from adapters.live.aster import AsterClient
from adapters.live.hyperliquid.actions import Signer
from bot.domain import commands, events
from bot.domain.errors import BadInputError, PerpmakerError
from bot.domain.sides import BUY, DEX
from bot.ports import LiveContext
from tests.adapters.live.wire import ADAPTERS, TRADING, emulated, link_returns, trading

KEY, ACCOUNT, VAULT = "0x" + "1f" * 32, "0x" + "ab" * 20, "0x" + "cd" * 20
NOW_NS = 1_790_000_000_123_456_789

every_account = pytest.mark.parametrize("name", TRADING)


def context(name, **settings):
    def secret(variable):
        return ACCOUNT if variable.endswith("ADDRESS") else KEY

    chosen = ADAPTERS[name].settings_model(**settings)
    return LiveContext(DEX, chosen, {}, [].append, lambda: NOW_NS, secret)


@pytest.fixture(params=["native", "through ccxt"])
def _either_signer(request, monkeypatch):
    if request.param != "native":
        monkeypatch.setattr(wallet, "find_spec", lambda name: None)


@pytest.mark.usefixtures("_either_signer")
@pytest.mark.parametrize(("testnet", "chain"), [(False, 1666), (True, 714)])
def test_aster_requests_are_those_that_ccxt_signs(testnet, chain):
    import ccxt

    client = ADAPTERS["aster"].venue(context("aster", testnet=testnet)).client
    assert isinstance(client, AsterClient)
    params = {"symbol": "币安人生USDT", "price": "0.5", "origClientOrderIdList": ["a", "b"]}
    ours = client.sign("DELETE", "batchOrders", params)
    theirs = ccxt.aster({"privateKey": KEY, "options": {"v3ChainId": chain}}).sign(
        "v3/batchOrders",
        ["fapiPrivate"],
        "DELETE",
        {"nonce": str(NOW_NS // 1000), "user": ACCOUNT, **params},
    )
    assert ours.body.decode() == theirs["body"]
    assert theirs["url"].endswith(ours.target)
    assert ("testnet" in client.origins.rest) == testnet


@pytest.mark.usefixtures("_either_signer")
@pytest.mark.parametrize("settings", [{}, {"testnet": True}, {"vault_address": VAULT}])
@pytest.mark.parametrize("kind", ["order", "cancelByCloid"])
def test_hyperliquid_signatures_are_those_of_ccxt(settings, kind):
    import ccxt

    action, nonce = {"type": kind, "orders": [{"a": 300, "b": True, "p": "1.5"}]}, NOW_NS // 10**6
    ours = Signer(context("hyperliquid", **settings)).envelope(action, nonce)
    options = {"sandboxMode": "testnet" in settings}
    theirs = ccxt.hyperliquid({"privateKey": KEY, "options": options}).sign_l1_action(
        action, nonce, settings.get("vault_address", "")[2:] or None, ours.get("expiresAfter")
    )
    assert ours["signature"] == theirs
    assert ("expiresAfter" in ours) == (kind == "order")


@pytest.mark.usefixtures("_either_signer")
def test_a_dry_signature_is_never_the_accounts():
    signer = Signer(context("hyperliquid")).wallet
    assert signer.sign(b"order", dry=True) != signer.sign(b"order") == signer.sign(b"order")


@every_account
async def test_no_builder_fee_or_referral_is_on_the_wire(name):
    async with emulated(name) as venue, trading(venue) as probe:
        await probe.place(probe.quote(BUY))
        await probe.place(probe.crossing(BUY, post_only=False))
        assert len(venue.calls("place")) == 2
        wire = repr([(c.path, c.query, c.body, c.params, dict(c.headers)) for c in venue.log])
    assert not re.search("builder|feeRate|referr?er|broker|ccxt|x-cvBPrNm9", wire, re.IGNORECASE)


@every_account
@pytest.mark.parametrize("value", [None, '"MARKER quoted"'])
def test_a_missing_or_malformed_key_is_named_and_never_shown(name, value):
    with pytest.raises(BadInputError, match=f"{name.upper()}_A") as raised:
        ADAPTERS[name].venue(replace(context(name), secret=lambda _: value))
    assert "MARKER" not in str(raised.value)


@every_account
async def test_no_key_signature_or_token_reaches_an_event_an_error_or_a_log(name, caplog):
    caplog.set_level(logging.DEBUG)
    async with emulated(name) as venue:
        async with trading(venue) as probe:
            venue.faults.fail_places = 1
            await probe.ask(probe.quote(BUY), events.Unanswered)
            venue.faults.refuse_sockets = 1
            venue.drop_sockets()
            await link_returns(probe)
            venue.faults.key_rights = "revoked"
            refusal = await probe.ask(
                probe.command(commands.Cancel, "ETH", "0" * 32), events.Refused
            )
            assert refusal.reason is events.Reason.AUTHENTICATION
            said = repr(probe.harness.events)

        wrong = {
            k: v if "ADDRESS" in k or k.endswith("API_KEY") else "5e" * 32
            for k, v in venue.keys.items()
        }
        venue.faults.key_rights = "trade"
        with pytest.raises(PerpmakerError) as raised:
            async with trading(venue, secret=wrong.get):
                pass
    said += str(raised.value) + caplog.text
    secrets = [
        value for key, value in [*venue.keys.items(), *wrong.items()] if "ADDRESS" not in key
    ]
    assert not [secret for secret in secrets if secret[-16:] in said]
    assert not re.search("[0-9a-f]{60}", said)


def test_importing_an_adapter_loads_no_heavy_library():
    modules = ", ".join(
        f"adapters.live.{m}" for m in ("aster", "bybit", "hyperliquid", "lighter", "any_ccxt")
    )
    code = f"import sys, {modules}; print({{'ccxt', 'aiohttp', 'numpy'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

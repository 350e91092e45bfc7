"""While an adapter starts, the loop must stay free to answer `status` and /healthz."""

import asyncio
from importlib import import_module

import pytest

from adapters.live import client
from tests.adapters.live.wire import emulated, listening
from tests.emulation import PATIENCE_S


@pytest.mark.parametrize("name", ["aster", "hyperliquid"])
async def test_the_loop_runs_on_while_ccxt_is_imported(name, monkeypatch):
    loop, answers = asyncio.get_running_loop(), []

    def import_once_the_loop_has_answered(module):
        asked = asyncio.run_coroutine_threadsafe(asyncio.sleep(0, "answered"), loop)
        answers.append(asked.result(PATIENCE_S))
        return import_module(module)

    monkeypatch.setattr(client, "import_module", import_once_the_loop_has_answered)
    async with emulated(name) as venue, listening(venue):
        assert answers == ["answered"]

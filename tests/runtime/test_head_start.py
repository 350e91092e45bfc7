"""The first pull that a book causes leaves while the engine is still at work."""

from types import SimpleNamespace

import pytest

from bot.domain.commands import Amend, Cancel
from bot.domain.events import Action, Book, Control
from bot.domain.scheduler import Scheduler
from bot.domain.sides import CEX, SELL
from bot.domain.units import MILLISECOND
from bot.engine.venues.budget import RequestBudget
from bot.runtime.driver import Driver
from tests.engine.rig import Rig


class Driven:
    """Takes a quoting engine over from its rig."""

    def __init__(self, **settings):
        self.rig = rig = Rig(**settings)
        self.batches, self.recorded, self.crashes = [], [], []
        clock = SimpleNamespace(now=lambda: rig.now, wall_seconds_until=lambda _: 60)
        self.driver = Driver(clock, lambda *_: None, self.crashes.append)
        self.driver.record = self.recorded.append
        account = SimpleNamespace(submit=self.batches.append)
        self.driver.begin(rig.engine, Scheduler(rig.now), dict.fromkeys(rig.venues, account), {})

    def rise(self, pair="ETH", after_ms=0):
        now = self.rig.now + after_ms * MILLISECOND
        self.driver.deliver(book := Book(now, CEX, pair, now, 2001.0, 2001.0))
        return book


@pytest.mark.parametrize("kind", [Amend, Cancel])
async def test_the_quote_in_danger_goes_alone_and_a_replay_gives_the_same_commands(kind):
    driven = Driven(amend=kind is Amend)
    book = driven.rise()
    first, second = Rig(amend=kind is Amend).engine.handle(book)
    assert (type(first), first.client_id) == (kind, driven.rig.dex.resting(SELL)[0].client_id)
    assert driven.batches == [[first], [second]]
    assert driven.recorded == [book, first, second]


async def test_of_markets_that_move_together_only_the_first_has_a_head_start():
    driven = Driven(pairs=("ETH", "BTC", "SOL"))
    for pair, after_ms in [("ETH", 0), ("BTC", 49), ("SOL", 50)]:
        driven.rise(pair, after_ms)
    pairs = [[command.pair for command in batch] for batch in driven.batches]
    assert pairs == [["ETH"], ["ETH"], ["BTC", "BTC"], ["SOL"], ["SOL"]]


async def test_a_pause_cancels_both_quotes_in_one_batch():
    driven = Driven()
    driven.driver.deliver(Control(driven.rig.now, Action.PAUSE, None))
    assert [list(map(type, batch)) for batch in driven.batches] == [[Cancel, Cancel]]


async def test_a_pull_that_a_reload_left_waiting_is_sent_once():
    driven = Driven(pairs=("ETH", "BTC"))
    driven.rig.reload(half_spread_bp=20)
    driven.rise()
    sent = [command for batch in driven.batches for command in batch]
    assert sent == driven.recorded[1:]
    assert len(sent) == 4


async def test_a_crash_after_the_head_start_is_reported(monkeypatch):
    driven = Driven()
    monkeypatch.setattr(RequestBudget, "spend", None)
    driven.rise()
    assert [len(batch) for batch in driven.batches] == [1]
    assert [type(error) for error in driven.crashes] == [TypeError]
    assert driven.driver.dismissed

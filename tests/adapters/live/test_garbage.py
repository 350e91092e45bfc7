"""Decoders under random bytes, and under real frames with one value replaced."""

import json
import math
from decimal import Decimal

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adapters.emulator.sockets import Client
from adapters.live.values import amount
from bot.domain.events import Book, Event, FundingRate, Trade
from bot.domain.sides import BUY
from tests.adapters.live.wire import ADAPTERS, TRADING, emulated, listening, move, trading
from tests.emulation import until

ABSURD = ["NaN", "inf", "-1", "1e999", "1e-999999", "9" * 5000, "", 2**70, -(2**70), 1e308]
VALUES = st.sampled_from([*ABSURD, None, True, [], {}, [[]], [None]]) | st.floats() | st.text()
quick = settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def sent(monkeypatch):
    """Every frame that the emulator sends."""
    frames, send = [], Client.send

    def keep(client, message):
        frames.append(json.loads(message) if isinstance(message, bytes) else message)
        send(client, message)

    monkeypatch.setattr(Client, "send", keep)
    return frames


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield from places(node[key], (*path, key))


def replaced(node, path, value):
    if not path:
        return value
    copy = node.copy()
    copy[path[0]] = replaced(node[path[0]], path[1:], value)
    return copy


def garbage(frames):
    """Whole frames of each shape, with one value replaced."""
    plain = json.loads(msgspec.json.encode(frames))
    shapes = {frozenset(places(frame)): frame for frame in plain}.values()
    spots = st.sampled_from([(frame, path) for frame in shapes for path in places(frame)])
    spoiled = st.builds(lambda at, value: json.dumps(replaced(*at, value)).encode(), spots, VALUES)
    return st.lists(spoiled | spoiled | st.binary(), min_size=5, max_size=10)


def assert_sane(events):
    for event in events:
        # The recorder and the journal keep events in this way, which checks each field's type.
        assert msgspec.msgpack.decode(msgspec.msgpack.encode(event), type=type(event)) == event
        for name in event.__struct_fields__:
            value = getattr(event, name)
            if isinstance(value, float | Decimal) and (name, value) != ("ask", math.inf):
                assert abs(value) < 1e20, event
    events.clear()


@pytest.mark.slow
@pytest.mark.parametrize("name", ADAPTERS)
async def test_a_feed_survives_garbage(name, sent):
    async with emulated(name) as venue, listening(venue) as heard:
        await heard.next(Book)
        move(venue, 2001)
        venue.take("sell", 2000.5, 1)
        await until(lambda: heard.of(Trade) and heard.of(FundingRate))

        @quick
        @given(garbage(sent))
        def survives(frames):
            heard.play(frames)
            assert all(isinstance(event, Event) for event in heard)
            assert_sane(heard)

        survives()


@pytest.mark.slow
@pytest.mark.parametrize("name", TRADING)
async def test_an_account_stream_survives_garbage(name, sent):
    async with emulated(name) as venue, trading(venue) as probe:
        order = await probe.place(probe.quote(BUY))
        venue.fill()
        await probe.fills(order)

        @quick
        @given(garbage(sent))
        def survives(frames):
            for frame in frames:
                probe.harness.venue.take(frame)
            assert_sane(probe.harness.events)

        survives()


@pytest.mark.parametrize(
    "value", [*ABSURD[:2], *ABSURD[3:], None, True, []], ids=lambda v: repr(v)[:12]
)
def test_an_absurd_amount_is_refused(value):
    with pytest.raises((ValueError, ArithmeticError)):
        amount(value)

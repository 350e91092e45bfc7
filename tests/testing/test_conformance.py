from functools import partial

import pytest
from msgspec.structs import replace

from adapters.paper import PaperVenue
from adapters.paper.faults import FaultyLink
from bot.domain.events import Accepted, Fill, FillHistory, OrderUpdate, Reason, Refused
from bot.domain.limits import Capabilities
from bot.domain.units import MILLISECOND
from bot.testing import ConformanceError, checks_for
from tests.adapters.paper.bench import Bench

FULL = Capabilities(amend=True, dead_man=True)
SETUPS = {
    "tape": (FULL, partial(Bench, latency_ns=30 * MILLISECOND, taker_fee_bp=4, maker_fee_bp=-1)),
    "sweeps": (Capabilities(), partial(Bench, filled_by_sweeps=True)),
    "link": (FULL, partial(Bench, FaultyLink)),
}


@pytest.mark.parametrize(
    ("setup", "check"),
    [(name, check) for name, (able, _) in SETUPS.items() for check in checks_for(able)],
    ids=str,
)
async def test_the_paper_venue_conforms(setup, check):
    capabilities, bench = SETUPS[setup]
    await check(bench(capabilities=capabilities))


def names_the_aggressor(event):
    return [replace(event, side=event.side.opposite) if isinstance(event, Fill) else event]


def answers_twice(event):
    return [event] * (2 if isinstance(event, Accepted) else 1)


def never_ends_an_order(event):
    return [] if isinstance(event, OrderUpdate) else [event]


def hides_the_reason(event):
    return [replace(event, reason=Reason.OTHER) if isinstance(event, Refused) else event]


def renames_old_trades(event):
    if not isinstance(event, FillHistory):
        return [event]
    return [replace(event, fills=tuple(replace(f, trade_id=f"0{f.trade_id}") for f in event.fills))]


def keeps_milliseconds(event):
    return [
        replace(event, venue_time=event.venue_time // MILLISECOND)
        if isinstance(event, Fill)
        else event
    ]


def reverses_fees(event):
    return [replace(event, fee_usd=-event.fee_usd) if isinstance(event, Fill) else event]


@pytest.mark.parametrize(
    "flaw",
    [
        keeps_milliseconds,
        reverses_fees,
        names_the_aggressor,
        answers_twice,
        never_ends_an_order,
        hides_the_reason,
        renames_old_trades,
    ],
)
async def test_a_flawed_adapter_fails(flaw):
    def venue(terms, scheduler, emit):
        return PaperVenue(terms, scheduler, lambda event: [emit(each) for each in flaw(event)])

    async def run_all():
        for check in checks_for(FULL):
            await check(Bench(venue, capabilities=FULL, taker_fee_bp=4))

    with pytest.raises(ConformanceError):
        await run_all()

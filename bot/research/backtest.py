"""One run of the engine on a virtual clock, over the simulator or over data files."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Final

import msgspec

from bot.domain.client_ids import SESSION_BITS
from bot.domain.errors import BadInputError
from bot.domain.events import Action, Control, Tick, VenueEvent
from bot.domain.randomness import random_stream
from bot.domain.sides import CEX, DEX, VenueId
from bot.domain.units import MINUTE, NEVER, SECOND, to_ns
from bot.engine.config import EngineConfig
from bot.engine.views import Status, Summary
from bot.ports import Tape, TapeRequest, Tapes
from bot.research.gaps import Gaps
from bot.research.warm_up import after_warm_up
from bot.runtime import plugins
from bot.runtime.factories import paper_terms, paper_venue, simulated_market
from bot.runtime.hosting.host import BACKTEST_LIMIT_S, Host
from bot.runtime.plan import Plan
from bot.runtime.virtual import RecordsObserver, VirtualRun

# 2026-01-01T00:00:00Z. It is fixed so that one seed gives one result.
SIMULATED_START: Final = 1_767_225_600 * SECOND
DEFAULT_SIMULATED_S: Final = 3600.0
# Longer than any default limit on a book's age.
_STALE_S: Final = 60.0
_ACROSS_GAPS: Final = (
    "nothing is quoted in a gap, but it counts in the run's length and its time out of the market. "
    "A position is held through it, pays the last funding rate for a day at most, and takes the "
    "whole move in price."
)


@dataclass(frozen=True)
class Backtest:
    """What to run. It can be pickled, and so sent to another process."""

    plan: Plan
    # None: all of the files, or an hour of the simulator.
    duration_s: float | None = None
    # Each venue's files or folders. With none at all, the market is simulated.
    data: Mapping[VenueId, tuple[Path, ...]] = field(default_factory=dict)
    # A part of the files.
    since: int | None = None
    until: int | None = None
    # Until then the bot is paused, and only learns. The summary is of what follows.
    trades_from: int | None = None

    def __post_init__(self) -> None:
        if not self.data and (self.since or (self.until or NEVER) < NEVER):
            raise BadInputError(
                "a period is a part of data files, and none were given. Add --dex PATH or --data, "
                "or give the simulator a --duration."
            )

    @property
    def seed(self) -> int:
        return self.plan.seed or 0

    @property
    def paths(self) -> list[Path]:
        return [path for paths in self.data.values() for path in paths]

    def portable(self) -> "Backtest":
        """For a worker, which may have another working folder, and must learn no secret."""
        data = {venue: tuple(map(Path.resolve, paths)) for venue, paths in self.data.items()}
        return replace(self, plan=self.plan.without_connections(), data=data)


@dataclass(frozen=True)
class BacktestResult:
    # As it was run: with no CEX file, there is no CEX in it.
    plan: Plan
    summary: Summary
    status: Status
    wall_seconds: float
    warnings: tuple[str, ...]
    gaps: Gaps = field(default_factory=Gaps)

    def as_json(self) -> dict[str, Any]:
        return {**msgspec.to_builtins(self.summary), "wall_seconds": round(self.wall_seconds, 3)}


def describe_market(backtest: Backtest) -> str:
    if not backtest.data:
        return f"a simulated market, seed {backtest.seed}"
    names = dict.fromkeys(path.resolve().name for path in backtest.paths)
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} data files"


def data_flags(venues: Iterable[VenueId]) -> str:
    return " ".join(f"--{v} PATH" if v in (DEX, CEX) else f"--data {v}=PATH" for v in venues)


def check_data(plan: Plan, data: Mapping[VenueId, object]) -> None:
    """Every venue needs data, except that `[cex]` may be left out if nothing is quoted there."""
    if unknown := [venue for venue in data if venue not in plan.venues]:
        cure = f"Its venues are {', '.join(plan.venues)}."
        if unknown == [CEX] and list(plan.venues) == [DEX]:
            cure = "Add one with its taker_fee_bp, or pass --set cex.taker_fee_bp=4.5."
        table = unknown[0] if unknown[0] in (DEX, CEX) else f"venues.{unknown[0]}"
        raise BadInputError(
            f"{data_flags(unknown[:1])} was given, but the configuration has no [{table}] table. "
            + cure
        )
    quoted = {pair.quote_venue for pair in plan.engine.pairs}
    if missing := [v for v in plan.venues if v not in data and (v is not CEX or v in quoted)]:
        names = ", ".join(venue.label for venue in missing)
        raise BadInputError(f"there is no data for {names}. Add {data_flags(missing)}.")


def open_tape(backtest: Backtest) -> Tape:
    plan = backtest.plan
    check_data(plan, backtest.data)
    venues = {pair.name: pair.venues for pair in plan.engine.pairs}
    pairs = tuple(replace(pair, venues=venues[pair.name]) for pair in plan.tape_pairs)
    tapes: Tapes = plugins.service("tapes")
    return tapes.open(
        TapeRequest(pairs, since=backtest.since, until=backtest.until, data=backtest.data)
    )


def plan_on_tape(backtest: Backtest, tape: Tape) -> Plan:
    plan = backtest.plan.with_only(backtest.data)
    engine = replace(_with_rates(plan.engine, tape.venues_with_rates), books_fill=True)
    return replace(plan, engine=engine, simulated=False)


def _with_rates(engine: EngineConfig, converting: frozenset[VenueId]) -> EngineConfig:
    """A recorded rate does not name its currencies, so they come from the configuration's symbols.

    If the symbols do not tell, a venue's rate can only be that of the one quote venue's dollar.
    """
    if not converting:
        return engine.in_one_currency()
    if all(engine.venues[venue].foreign_currency for venue in converting):
        return engine
    if len({pair.quote_venue for pair in engine.pairs}) > 1:
        raise BadInputError(
            f"the data of {', '.join(sorted(converting))} has rates between two dollars, and the "
            "configuration does not say which. Give the venues and symbols that were recorded."
        )
    engine = engine.in_one_currency()
    converted = {
        venue: replace(engine.venues[venue], currency="its own", foreign_currency="")
        for venue in converting - {engine.pairs[0].quote_venue}
    }
    return replace(engine, venues={**engine.venues, **converted})


def _plan_on_simulator(plan: Plan) -> Plan:
    """A real venue's configuration keeps its limits and fees, on the markets that it describes."""
    if plan.simulated:
        return plan
    if missing := [name for name in plan.pair_names if name not in plan.simulations]:
        flags = data_flags(plan.venues)
        table = "universe.defaults" if plan.engine.universe else f"pairs.{missing[0]}"
        raise BadInputError(
            f"{plan.source} names a real venue, so a backtest needs its data. Pass {flags} "
            f"(`perpmaker record` makes it), or add a [{table}.simulation] table."
        )
    venues = {name: replace(each, adapter=plugins.SIMULATOR) for name, each in plan.venues.items()}
    engine = replace(plan.engine.in_one_currency(), books_fill=False)
    return replace(plan, simulated=True, venues=venues, engine=engine)


def _time_to_settle_ns(plan: Plan) -> int:
    """After the last book: for it to go stale, and for every order to be gone."""
    stale_s = max(each.stale_after_s or _STALE_S for each in plan.engine.venues.values())
    return to_ns(stale_s) + MINUTE + 4 * max(each.latency_ns for each in plan.venues.values())


def run_backtest(
    backtest: Backtest,
    on_records: RecordsObserver = lambda records: None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> BacktestResult:
    began = time.perf_counter()
    tape = open_tape(backtest) if backtest.data else None
    duration_s, gaps = backtest.duration_s, Gaps()
    feed: Iterable[VenueEvent]
    if tape:
        plan, start = plan_on_tape(backtest, tape), tape.start_time
        feed = gaps.watch(tape.events(), defers_funding=True)
    else:
        plan, start = _plan_on_simulator(backtest.plan), SIMULATED_START
        feed = simulated_market(plan, start, backtest.seed)
        duration_s = duration_s or DEFAULT_SIMULATED_S
    end = start + to_ns(duration_s) if duration_s else NEVER

    run = VirtualRun(
        plan.engine,
        {leg: partial(paper_venue, paper_terms(plan, leg)) for leg in plan.engine.traded_venues},
        feed,
        start,
        session=random_stream(backtest.seed, "session").getrandbits(SESSION_BITS),
        on_records=on_records,
        sleeps_after_ns=_time_to_settle_ns(plan) if tape else NEVER,
        plugin_host=Host(plan.plugin_code, BACKTEST_LIMIT_S),
    )
    clock = run.scheduler

    def run_to(stop: int) -> None:
        while clock.now < stop and run.run_until(min(stop, run.next_event_time + MINUTE)):
            if run.engine.failure:
                break
            on_progress(max((clock.now - start) / (end - start), tape.progress if tape else 0))

    warm_up = None
    if backtest.trades_from and backtest.trades_from > start:
        run.deliver(Control(start, Action.PAUSE))
        run_to(backtest.trades_from)
        run.deliver(Tick(clock.now))
        warm_up = run.engine.summary()
        run.deliver(Control(clock.now, Action.RESUME))
    run_to(end)
    # Letting go of the feed closes its files.
    run.play(iter(()))
    run.deliver(Tick(clock.now))
    if run.engine.failure:
        raise run.engine.failure

    status = run.engine.status()
    warnings = list(tape.warnings) if tape else []
    if in_gaps := list(gaps.warnings()):
        warnings += [*in_gaps, _ACROSS_GAPS]
    if "plugin_clipped" in status.alerts:
        warnings.append("a strategy asked for more than `levels` and `lot_usd` allow, and was cut")
    if status.halt:
        warnings.append(f"quoting was halted ({status.halt.code}): {status.halt.detail}")
    summary = after_warm_up(run.engine.summary(), warm_up) if warm_up else run.engine.summary()
    return BacktestResult(plan, summary, status, time.perf_counter() - began, tuple(warnings), gaps)

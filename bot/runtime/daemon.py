"""The daemon's life: it starts the tasks around the engine, and ends with no quote resting."""

import asyncio
import os
import signal
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import count
from time import monotonic
from typing import Any, Final

from bot.domain.errors import PerpmakerError, RunError
from bot.domain.events import Action, Control, JournalChanged
from bot.domain.sides import DEX
from bot.domain.units import to_ns
from bot.engine.records import Record
from bot.runtime.connections import Running, connected, failure_of, venue_name
from bot.runtime.control.operator import Operator, Reread
from bot.runtime.control.server import serve_control
from bot.runtime.emergency.cancelling import cancel_left_behind
from bot.runtime.emergency.desk import Desk
from bot.runtime.identity import mode_labels
from bot.runtime.journal.writer import JournalWriter
from bot.runtime.logs import log
from bot.runtime.monitoring.http import HttpServer
from bot.runtime.monitoring.metrics import Metrics
from bot.runtime.monitoring.timings import Exchange, Timings
from bot.runtime.narration import log_progress, log_record, why_not_ready
from bot.runtime.plan import Plan
from bot.runtime.premises import Premises
from bot.runtime.process import cancel_all, keep_pauses_short, on_stop_signal, unless_stopped
from bot.runtime.rig import Rig
from bot.runtime.snapshot import Snapshot

Display = Callable[[Callable[[], Awaitable[Snapshot]]], Coroutine[Any, Any, None]]

# The engine gives up on a stop after 8 s of its own clock.
_STOP_WITHIN_S: Final = 9.0
_JOURNAL_CLOSES_WITHIN_S: Final = 5.0
_LOOK_EVERY_S: Final = 0.05
_SNAPSHOT_EVERY_S: Final = 5.0
_SNAPSHOTS_PER_PROGRESS_LINE: Final = 12


@dataclass(frozen=True)
class Launch:
    plan: Plan
    reread: Reread
    # In the market's time.
    duration_s: float | None = None
    speed: float = 1.0
    # Shows snapshots until it is cancelled.
    display: Display | None = None


@dataclass(frozen=True)
class Ending:
    # None if the engine never ran, or can no longer be trusted.
    snapshot: Snapshot | None
    failures: tuple[PerpmakerError, ...]


async def run_daemon(launch: Launch, premises: Premises) -> Ending:
    return await _Daemon(launch, premises).run()


class _Daemon:
    def __init__(self, launch: Launch, premises: Premises) -> None:
        plan = launch.plan
        self._launch = launch
        self._premises = premises
        self._ending = asyncio.Event()
        self._failures: list[PerpmakerError] = []
        self._crashed = False
        self._tasks: list[asyncio.Task[None]] = []
        self._connections: Running = {}
        self._rig = Rig(plan, premises.journal, launch.speed, self._file, self._crash)
        self._operator = Operator(self._rig, launch.reread)
        self._journal = JournalWriter(premises.journal, self._journal_changed)
        self._about = {
            "version": version("perpmaker"),
            **mode_labels(plan),
            "dex": plan.dex.adapter,
            "cex": plan.cex.adapter if plan.cex else "none",
        }
        self._metrics = Metrics(self._about, plan.legs)
        self._metrics.journal_writable.set(1)
        self._metrics.journal_backlog.set_function(lambda: self._journal.backlog)
        self._timings = Timings(self._metrics, launch.speed)

    async def run(self) -> Ending:
        on_stop_signal(self._ending.set)
        writing = self._watch(asyncio.create_task(self._journal.run(), name="journal"))
        self._serve()
        async with AsyncExitStack() as connections:
            try:
                if await unless_stopped(self._connect(connections), self._ending):
                    self._begin()
                    await self._ending.wait()
            except Exception as error:
                self._fail("start", error)
            await self._take_quotes_down()
            self._rig.driver.divert()
            for task in self._connections.values():
                task.remove_done_callback(self._task_ended)
        await cancel_all(self._tasks)
        snapshot = await self._close_books(writing)
        log.info("stopped", clean=not self._failures)
        return Ending(snapshot, tuple(self._failures))

    # Starting.

    def _serve(self) -> None:
        rig, premises = self._rig, self._premises
        http = HttpServer(self._render_metrics, self._not_ready)
        self._spawn("metrics server", http.serve(premises.http))
        self._spawn("control socket", serve_control(premises.control, self._operator.respond))
        self._spawn("reload signal", self._reload_on_hangup())
        if self._launch.display:
            self._spawn("terminal view", self._launch.display(rig.snapshot))
        log.info(
            "starting",
            **self._about,
            pairs=",".join(rig.plan.pair_names),
            restarted=rig.saved is not None,
            seed=rig.seed if rig.plan.simulated else None,
            state_dir=premises.state_dir,
            metrics=premises.metrics_url,
            pid=os.getpid(),
        )

    async def _connect(self, stack: AsyncExitStack) -> None:
        self._connections = await stack.enter_async_context(connected(self._rig.parts))
        for task in self._connections.values():
            self._watch(task)

    def _begin(self) -> None:
        rig = self._rig
        rig.begin()
        if duration_s := self._launch.duration_s:
            rig.driver.at(rig.start_time + to_ns(duration_s), self._time_is_up)
        self._spawn("engine", self._follow_engine())
        self._spawn("bookkeeping", self._keep_snapshots())
        self._spawn("loop probe", self._timings.probe_loop_lag())
        self._spawn("garbage collector", keep_pauses_short())

    def _spawn(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(self._watch(asyncio.create_task(work, name=name)))

    def _watch(self, task: asyncio.Task[None]) -> asyncio.Task[None]:
        task.add_done_callback(self._task_ended)
        return task

    # Running.

    def _file(self, records: list[Record], exchanges: list[Exchange]) -> None:
        if records:
            self._journal.append(records)
        for record in records:
            log_record(record)
        self._timings.note(exchanges)

    def _journal_changed(self, writable: bool, detail: str) -> None:
        self._metrics.journal_writable.set(writable)
        self._rig.driver.tell(partial(JournalChanged, writable=writable, detail=detail))

    async def _render_metrics(self) -> bytes:
        return await self._metrics.render(await self._rig.snapshot())

    async def _not_ready(self) -> str:
        return why_not_ready((await self._rig.snapshot()).status)

    async def _reload_on_hangup(self) -> None:
        asked = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
        while await asked.wait():
            asked.clear()
            await self._operator.reload_unattended()

    async def _keep_snapshots(self) -> None:
        for turn in count():
            snapshot = await self._rig.snapshot()
            self._journal.append([snapshot])
            if turn % _SNAPSHOTS_PER_PROGRESS_LINE == 1:
                log_progress(snapshot)
            await asyncio.sleep(_SNAPSHOT_EVERY_S)

    async def _follow_engine(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if self._rig.engine.stopped:
                self._ending.set()

    # Ending.

    def _time_is_up(self, now: int) -> None:
        self._rig.driver.deliver(Control(now, Action.STOP))
        self._ending.set()

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        if not (task.cancelled() and self._ending.is_set()):
            self._fail(task.get_name(), None if task.cancelled() else task.exception())

    def _crash(self, error: Exception) -> None:
        self._crashed = True
        self._fail("engine", error)

    def _fail(self, name: str, error: BaseException | None) -> None:
        failure = failure_of(name, error)
        unforeseen = None if failure is error else error
        log.error("failed", part=name, detail=str(failure), exc_info=unforeseen)
        self._failures.append(failure)
        self._ending.set()

    async def _take_quotes_down(self) -> None:
        """By the engine if it can, which also finishes its hedges; and else without it."""
        log.info("stopping")
        link = self._connections.get(venue_name(DEX))
        if link and link.done():
            await asyncio.gather(self._stop_engine(), self._cancel_directly())
        elif not await self._stop_engine() and self._may_have_orders():
            desk = None
            if link and not link.done():
                desk = Desk()
                desk.use(DEX, self._rig.accounts[DEX])
                self._rig.driver.divert(desk.hear)
            await self._cancel_directly(desk)

    async def _stop_engine(self) -> bool:
        """Whether it confirmed that its orders are gone."""
        engine, driver = self._rig.engine, self._rig.driver
        if driver.driving and not engine.stopped:
            driver.tell(partial(Control, action=Action.STOP))
        give_up_at = monotonic() + _STOP_WITHIN_S / min(self._launch.speed, 1)
        while driver.driving and not engine.stopped:
            if monotonic() > give_up_at:
                self._fail("engine", RunError("the engine did not finish stopping in time."))
                return False
            await asyncio.sleep(_LOOK_EVERY_S)
        if engine.failure:
            self._fail("engine", engine.failure)
        return engine.stopped and not engine.failure

    def _may_have_orders(self) -> bool:
        """Ours, or those of an earlier run that was killed."""
        before = self._premises.journal.snapshot
        killed = before is not None and before.status.state != "stopped"
        return bool(self._rig.accounts) and (self._rig.began or killed)

    async def _cancel_directly(self, desk: Desk | None = None) -> None:
        try:
            cancelled = await cancel_left_behind(self._rig.plan, desk)
        except Exception as error:
            self._fail("last cancel", error)
        else:
            log.warning("orders_cancelled", count=cancelled, detail="none of our orders rests")

    async def _close_books(self, writing: asyncio.Task[None]) -> Snapshot | None:
        snapshot = None
        if self._rig.began:
            self._rig.driver.file_now()
            if not self._crashed:
                snapshot = await self._rig.snapshot()
                self._journal.append([snapshot])
        if not writing.done():
            writing.remove_done_callback(self._task_ended)
            self._journal.finish()
            try:
                await asyncio.wait_for(writing, _JOURNAL_CLOSES_WITHIN_S)
            except TimeoutError:
                path = self._premises.journal.path
                self._fail("journal", RunError(f"cannot write {path}: the disk is not answering."))
            except Exception as error:
                self._fail("journal", error)
        return snapshot

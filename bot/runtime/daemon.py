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
from pathlib import Path
from typing import Any, Final

from bot.domain.errors import PerpmakerError, RunError
from bot.domain.events import Action, Control, JournalChanged
from bot.domain.sides import DEX
from bot.domain.units import to_ns
from bot.engine.records import Record
from bot.runtime.connections import Running, connected, venue_name
from bot.runtime.control.operator import Operator, Reread
from bot.runtime.control.server import serve_control
from bot.runtime.identity import mode_labels
from bot.runtime.journal.writer import JournalWriter
from bot.runtime.logs import log
from bot.runtime.monitoring.http import HttpServer
from bot.runtime.monitoring.metrics import Metrics
from bot.runtime.monitoring.timings import Exchange, Timings
from bot.runtime.narration import log_progress, log_record, why_not_ready
from bot.runtime.plan import Plan
from bot.runtime.premises import Premises
from bot.runtime.process import keep_pauses_short, on_stop_signal, unless_stopped
from bot.runtime.rig import Rig
from bot.runtime.snapshot import Snapshot
from bot.runtime.stopping import take_quotes_down
from bot.runtime.supervisor import Supervisor

Display = Callable[[Callable[[], Awaitable[Snapshot]]], Coroutine[Any, Any, None]]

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
    record_to: Path | None = None
    # Shows snapshots until it is cancelled.
    display: Display | None = None


@dataclass(frozen=True)
class Ending:
    # None if the start failed, or the engine can no longer be trusted.
    snapshot: Snapshot | None
    failures: tuple[PerpmakerError, ...]


async def run_daemon(launch: Launch, premises: Premises) -> Ending:
    return await _Daemon(launch, premises).run()


class _Daemon:
    def __init__(self, launch: Launch, premises: Premises) -> None:
        plan = launch.plan
        self._launch = launch
        self._premises = premises
        self._tasks = Supervisor()
        self._crashed = False
        self._connections: Running = {}
        self._rig = Rig(plan, premises.journal, launch.speed, self._file, self._crash)
        self._journal = JournalWriter(premises.journal, self._journal_changed)
        self._operator = Operator(self._rig, launch.reread, self._journal)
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
        on_stop_signal(self._tasks.ending.set)
        writing = self._tasks.watch(asyncio.create_task(self._journal.run(), name="journal"))
        self._serve()
        async with AsyncExitStack() as connections:
            try:
                if await unless_stopped(self._connect(connections), self._tasks.ending):
                    self._begin()
                    await self._tasks.ending.wait()
            except Exception as error:
                self._tasks.fail("start", error)
            log.info("stopping")
            await take_quotes_down(self._rig, self._connections.get(venue_name(DEX)), self._tasks)
            self._rig.driver.divert()
            for task in self._connections.values():
                self._tasks.release(task)
        await self._tasks.cancel_spawned()
        snapshot = await self._close_books(writing)
        await self._close_recording()
        log.info("stopped", clean=not self._tasks.failures)
        return Ending(snapshot, tuple(self._tasks.failures))

    # Starting.

    def _serve(self) -> None:
        rig, premises = self._rig, self._premises
        http = HttpServer(self._render_metrics, self._not_ready)
        self._tasks.spawn("metrics server", http.serve(premises.http))
        self._tasks.spawn("control socket", serve_control(premises.control, self._operator.respond))
        self._tasks.spawn("reload signal", self._reload_on_hangup())
        if self._launch.display:
            self._tasks.spawn("terminal view", self._launch.display(rig.snapshot))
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
            self._tasks.watch(task)

    def _begin(self) -> None:
        rig = self._rig
        rig.begin(self._launch.record_to)
        if duration_s := self._launch.duration_s:
            rig.driver.at(rig.start_time + to_ns(duration_s), self._time_is_up)
        self._tasks.spawn("engine", self._follow_engine())
        self._tasks.spawn("bookkeeping", self._keep_snapshots())
        self._tasks.spawn("loop probe", self._timings.probe_loop_lag())
        self._tasks.spawn("garbage collector", keep_pauses_short())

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
                if self._rig.recorder and (failure := self._rig.recorder.failure):
                    log.warning("recording_failing", detail=failure)
            await asyncio.sleep(_SNAPSHOT_EVERY_S)

    async def _follow_engine(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if self._rig.engine.stopped:
                self._tasks.ending.set()

    # Ending.

    def _time_is_up(self, now: int) -> None:
        self._rig.driver.deliver(Control(now, Action.STOP))
        self._tasks.ending.set()

    def _crash(self, error: Exception) -> None:
        self._crashed = True
        self._tasks.fail("engine", error)

    async def _close_books(self, writing: asyncio.Task[None]) -> Snapshot | None:
        rig = self._rig
        sound = not self._crashed if rig.began else not self._tasks.failures
        snapshot = await rig.snapshot() if sound else None
        if rig.began:
            rig.driver.file_now()
            self._journal.append([snapshot] if snapshot else [])
        if not writing.done():
            self._tasks.release(writing)
            self._journal.finish()
            try:
                await asyncio.wait_for(writing, _JOURNAL_CLOSES_WITHIN_S)
            except TimeoutError:
                path = self._premises.journal.path
                self._tasks.fail(
                    "journal", RunError(f"cannot write {path}: the disk is not answering.")
                )
            except Exception as error:
                self._tasks.fail("journal", error)
        return snapshot

    async def _close_recording(self) -> None:
        if self._rig.recorder:
            try:
                await asyncio.to_thread(self._rig.recorder.close)
            except Exception as error:
                self._tasks.fail("recorder", error)

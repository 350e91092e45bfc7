"""The daemon's tasks, none of which may end: the first that does ends the daemon."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from bot.domain.errors import PerpmakerError
from bot.runtime.connections import failure_of
from bot.runtime.event_loop import cancel_all
from bot.runtime.logs import log


class TaskSupervisor:
    def __init__(self) -> None:
        self.ending = asyncio.Event()
        self.failures: list[PerpmakerError] = []
        self._spawned: list[asyncio.Task[None]] = []

    def spawn(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self._spawned.append(self.watch(asyncio.create_task(work, name=name)))

    def watch(self, task: asyncio.Task[None]) -> asyncio.Task[None]:
        task.add_done_callback(self._ended)
        return task

    def release(self, task: asyncio.Task[None]) -> None:
        """From now on it may end."""
        task.remove_done_callback(self._ended)

    def fail(self, name: str, error: BaseException | None) -> None:
        failure = failure_of(name, error)
        unforeseen = None if failure is error else error
        log.error("failed", part=name, detail=str(failure), exc_info=unforeseen)
        self.failures.append(failure)
        self.ending.set()

    async def cancel_spawned(self) -> None:
        await cancel_all(self._spawned)

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not (task.cancelled() and self.ending.is_set()):
            self.fail(task.get_name(), None if task.cancelled() else task.exception())

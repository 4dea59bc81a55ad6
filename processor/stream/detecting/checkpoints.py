"""When state is saved, and the proof that this worker may save it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from processor.stream.detecting.task import PartitionTask
from processor.stream.health import HealthMonitor

log = logging.getLogger(__name__)

Commit = Callable[[dict[int, int]], Awaitable[bool]]
"""Commits frames offsets by partition. False if the group no longer counts this worker in."""

_LEASE_SECONDS = 1.0
_IDLE_SECONDS, _LONGEST_SECONDS = 60.0, 300.0
# State may be written at this many bytes a second, or a reading, whichever allows more. The second is less
# than a reading takes as JSON, which keeps the changelog's traffic below that of the sources.
_BYTES_PER_SECOND, _BYTES_PER_READING = 200_000, 56


class LeaseLostError(Exception):
    """Another worker may own the partitions now."""


def is_due(elapsed: float, shortest: float, unsaved_bytes: int, readings: int) -> bool:
    if elapsed < shortest or (not unsaved_bytes and elapsed < _IDLE_SECONDS):
        return False
    allowance = max(elapsed * _BYTES_PER_SECOND, readings * _BYTES_PER_READING)
    return unsaved_bytes <= allowance or elapsed >= _LONGEST_SECONDS


class Checkpointer:
    """Saves the tasks' state when it is due, for as long as this worker owns their partitions."""

    def __init__(
        self, tasks: dict[int, PartitionTask], commit: Commit, shortest: float, health: HealthMonitor
    ) -> None:
        self.last = time.monotonic()
        self.lock = asyncio.Lock()
        self._tasks, self._commit, self._shortest, self._health = tasks, commit, shortest, health
        self._confirmed = -_LEASE_SECONDS
        self._forbidden = False

    async def hold_lease(self) -> None:
        """The group accepts a commit only from a current member, so a worker that was frozen stops here."""
        if self._forbidden:
            raise LeaseLostError
        if time.monotonic() - self._confirmed >= _LEASE_SECONDS:
            await self._renew_lease()
        self._health.beat("checkpointing")

    def forbid(self) -> None:
        self._forbidden = True

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(self._shortest, 1.0))
            elapsed, tasks = time.monotonic() - self.last, self._tasks.values()
            if elapsed >= self._shortest and (
                any(task.must_checkpoint for task in tasks)
                or is_due(
                    elapsed,
                    self._shortest,
                    sum(task.engine.unsaved_bytes() for task in tasks),
                    sum(task.readings_since_checkpoint for task in tasks),
                )
            ):
                await self.save()
            else:
                self._health.beat("checkpointing")

    async def save(self, *, urgent_only: bool = False) -> bool:
        """Checkpoint each partition, then commit its frames. False if the partitions are no longer ours."""
        async with self.lock:
            try:
                for task in list(self._tasks.values()):
                    if task.must_checkpoint or not urgent_only:
                        await task.checkpoint()
                await self._commit_checkpoint()
            except LeaseLostError:
                log.info("state was not saved, since the group is rebalancing; its frames will be replayed")
                return False
            self._health.beat("checkpointing")
            return True

    async def _commit_checkpoint(self) -> None:
        await self._renew_lease()
        self.last = time.monotonic()

    async def _renew_lease(self) -> None:
        asked = time.monotonic()
        offsets = {number: task.checkpointed_offset for number, task in self._tasks.items()}
        if offsets and not await self._commit(offsets):
            self._confirmed = -_LEASE_SECONDS
            raise LeaseLostError
        self._confirmed = asked

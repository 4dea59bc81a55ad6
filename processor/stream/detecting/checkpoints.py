"""When state is saved, and the proof that this worker may save it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from operator import attrgetter

from processor.stream.detecting.task import PartitionTask
from processor.stream.health import HealthMonitor

log = logging.getLogger(__name__)

Commit = Callable[[dict[int, int]], Awaitable[bool]]
"""Commits frames offsets by partition. False if the group no longer counts this worker in."""

_LEASE_SECONDS = 1.0
_IDLE_SECONDS, _LONGEST_ROUND_SECONDS = 60.0, 600.0
# State may be written at this many bytes a second, or a reading, whichever allows more. The second is under
# a quarter of a reading as JSON. A smaller one lengthens a takeover, which scores again what is unsaved.
_BYTES_PER_SECOND, _BYTES_PER_READING = 100_000, 18


class LeaseLostError(Exception):
    """Another worker may own the partitions now."""


def allowance(seconds: float, readings: int) -> float:
    """How many bytes of state may be written for that much time, in which that many readings came."""
    return max(seconds * _BYTES_PER_SECOND, readings * _BYTES_PER_READING)


class Checkpointer:
    """Saves the tasks' state when it is due, for as long as this worker owns their partitions.

    Large states are saved in turn, so that a crash finds half of a round's readings saved, and not none.
    """

    def __init__(
        self, tasks: dict[int, PartitionTask], commit: Commit, shortest: float, health: HealthMonitor
    ) -> None:
        self.last = time.monotonic()
        self.lock = asyncio.Lock()
        self._tasks, self._commit, self._shortest, self._health = tasks, commit, shortest, health
        self._confirmed = -_LEASE_SECONDS
        self._forbidden = False
        self._last_turn = self.last
        self._allowed, self._counted_at, self._counted = 0.0, self.last, 0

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
            if due := self.due(time.monotonic()):
                await self.save(lambda task: task in due)
            else:
                self._health.beat("checkpointing")

    def due(self, now: float) -> list[PartitionTask]:
        """The tasks to save now, whose bytes are taken from the allowance."""
        tasks = sorted(self._tasks.values(), key=attrgetter("checkpointed_at"))
        sizes = [task.unsaved_bytes() for task in tasks]
        readings = sum(task.readings for task in tasks)
        earned = allowance(now - self._counted_at, readings - self._counted)
        self._allowed = min(self._allowed + earned, sum(sizes))
        self._counted_at, self._counted = now, readings
        if now - self.last < self._shortest:
            return []
        overdue = now - self._last_turn >= _LONGEST_ROUND_SECONDS / max(len(tasks), 1)
        due, its_turn = [], True
        for task, size in zip(tasks, sizes, strict=True):
            if size:
                its_turn = its_turn and (size <= self._allowed or overdue)
                overdue = False
            if task.must_checkpoint or (its_turn if size else now - task.checkpointed_at >= _IDLE_SECONDS):
                due.append(task)
                self._last_turn = now if size else self._last_turn
                self._allowed = max(self._allowed - size, 0)
        return due

    async def save(self, chosen: Callable[[PartitionTask], bool] = lambda task: True) -> bool:
        """Checkpoint the partitions, then commit their frames. False if they are no longer ours."""
        async with self.lock:
            try:
                for task in filter(chosen, list(self._tasks.values())):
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

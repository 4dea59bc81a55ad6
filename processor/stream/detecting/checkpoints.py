"""When state is saved, and the proof that this worker may save it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from processor.stream.detecting.partition import Partition
from processor.stream.health import Health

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


class Checkpoints:
    def __init__(
        self, partitions: dict[int, Partition], commit: Commit, shortest: float, health: Health
    ) -> None:
        self.last = time.monotonic()
        self.lock = asyncio.Lock()
        self._partitions, self._commit, self._shortest, self._health = partitions, commit, shortest, health
        self._confirmed = -_LEASE_SECONDS
        self._forbidden = False

    async def hold_lease(self) -> None:
        """The group accepts a commit only from a current member, so a worker that was frozen stops here."""
        if self._forbidden:
            raise LeaseLostError
        if time.monotonic() - self._confirmed >= _LEASE_SECONDS:
            await self._commit_offsets()
        self._health.beat("checkpointing")

    def forbid(self) -> None:
        self._forbidden = True

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(self._shortest, 1.0))
            elapsed, partitions = time.monotonic() - self.last, self._partitions.values()
            if elapsed >= self._shortest and (
                any(partition.must_checkpoint for partition in partitions)
                or is_due(
                    elapsed,
                    self._shortest,
                    sum(partition.engine.memory.unsaved_bytes() for partition in partitions),
                    sum(partition.readings_since_checkpoint for partition in partitions),
                )
            ):
                await self.save()
            else:
                self._health.beat("checkpointing")

    async def save(self, *, urgent_only: bool = False) -> bool:
        """Checkpoint each partition, then commit its frames. False if the partitions are no longer ours."""
        async with self.lock:
            try:
                for partition in list(self._partitions.values()):
                    if partition.must_checkpoint or not urgent_only:
                        await partition.checkpoint()
                await self._commit_offsets()
            except LeaseLostError:
                log.info("state was not saved, since the group is rebalancing; its frames will be replayed")
                return False
            self.last = time.monotonic()
            self._health.beat("checkpointing")
            return True

    async def _commit_offsets(self) -> None:
        asked = time.monotonic()
        offsets = {number: partition.checkpointed_offset for number, partition in self._partitions.items()}
        if offsets and not await self._commit(offsets):
            self._confirmed = -_LEASE_SECONDS
            raise LeaseLostError
        self._confirmed = asked

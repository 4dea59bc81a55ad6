"""One frames partition: its engine, its ledger, and the order in which they are saved."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from detectors.compiled import Ints
from processor.config import Config
from processor.engine import Engine, Outcome
from processor.engine.roster import Quota
from processor.stream.detecting.changelog import Changelog
from processor.stream.detecting.ledger import Ledger
from processor.stream.detecting.outbox import Outbox
from processor.stream.detecting.shard import LEDGER_KEY, Change, Shard
from processor.stream.frames import Frame, Tick, now_ms

log = logging.getLogger(__name__)

# Small enough that frames wait only milliseconds behind a checkpoint.
_SLICE_BYTES = 2 * 2**20
_UNLOAD_AFTER_MS = 15 * 60_000


@dataclass(frozen=True, slots=True)
class Services:
    """What all of a worker's partitions share."""

    config: Config
    quota: Quota
    outbox: Outbox
    changelog: Changelog
    hold_lease: Callable[[], Awaitable[None]]
    """Raises unless this worker still owns its partitions."""


class Partition:
    def __init__(
        self, number: int, shard: Shard, services: Services, topic_id: str, span: tuple[int, int]
    ) -> None:
        """`topic_id` and `span`, the first and end offsets, describe the frames partition as it is now."""
        self.number, self._shard, self._services = number, shard, services
        config = services.config
        saved = shard.ledger()
        self.ledger = Ledger.from_bytes(saved) if saved else Ledger(topic_id, span[0])
        self.engine = Engine(
            config.rules,
            table=shard,
            quota=services.quota,
            max_age=config.alerts.max_age,
            forget_after=config.worker.forget_after,
        )
        self.readings_since_checkpoint = 0
        self.must_checkpoint = not saved or shard.diverged
        """The ledger must be saved before any frame is applied."""
        if self.ledger.frames_topic_id != topic_id or self.ledger.next_offset > span[1]:
            log.warning("partition %d of the frames topic was re-created or cut short", number)
            newest = int(self.engine.memory.roster.entries["position"].max(initial=self.ledger.position))
            self.ledger.frames_topic_id, self.ledger.next_offset, self.ledger.base = (
                topic_id,
                span[0],
                newest + 1,
            )
            self.must_checkpoint = True
        self.saved_rules = self.ledger.rules
        self.ledger.rules = {rule.name: rule.fingerprint for rule in config.rules}
        self.must_checkpoint |= self.saved_rules != self.ledger.rules
        self.checkpointed_offset = self.ledger.next_offset
        services.outbox.post(self.engine.memory.take_withdrawn(), now_ms())

    def apply(self, frame: Frame | Tick) -> Outcome:
        """Apply the frame at the ledger's next offset, and post its alerts."""
        self.ledger.next_offset += 1
        if isinstance(frame, Tick):
            self.ledger.advance(frame)
            outcome = self.engine.tick(self.ledger.clock, position=self.ledger.position)
        else:
            fresh = self.ledger.admit(frame)
            replayed = len(fresh) - int(np.count_nonzero(fresh))
            frame = frame.take(fresh) if replayed else frame
            holds = [origin.hold_ms for origin in frame.origins]
            hold_ms = np.array(holds)[frame.origin] if any(holds) else None
            outcome = self.engine.process(
                frame.readings, position=self.ledger.position, now=frame.sent, hold_ms=hold_ms
            )
            outcome.replayed += replayed
            self.readings_since_checkpoint += outcome.accepted
        self._services.outbox.post(outcome.alerts, frame.sent)
        return outcome

    async def checkpoint(self) -> None:
        """Frames may be applied meanwhile: a series saved ahead of the ledger ignores those it has seen."""
        memory = self.engine.memory
        ledger, position, offset = self.ledger.to_bytes(), self.ledger.position, self.ledger.next_offset
        changed = memory.changed()
        self.readings_since_checkpoint = 0
        if self._shard.diverged:
            await self._rewrite_changelog()
        step = max(1, _SLICE_BYTES // memory.most_record_bytes)
        for start in range(0, len(changed), step):
            await self._save_series(changed[start : start + step])
        await self._write([(LEDGER_KEY, ledger)])
        self.checkpointed_offset, self.must_checkpoint = offset, self._shard.diverged
        if forgotten := memory.tidy(position, self.ledger.clock - _UNLOAD_AFTER_MS):
            await self._write([(name.encode(), None) for name in forgotten])

    async def _save_series(self, slots: Ints) -> None:
        records = self.engine.memory.save(slots)
        try:
            await self._write([(name.encode(), record) for name, record in records])
        except BaseException:
            self.engine.memory.touch(slots, -1)
            raise

    async def _write(self, changes: list[Change]) -> bool:
        """The order of writes: alerts, then proof of ownership, then the changelog, then RocksDB."""
        await self._services.outbox.acknowledged()
        await self._services.hold_lease()
        return await self._services.changelog.write(self.number, self._shard, changes)

    async def _rewrite_changelog(self) -> None:
        log.warning("writing all of partition %d to the changelog again", self.number)
        undisturbed = [await self._write(changes) for changes in _in_slices(self._shard.scan())]
        # The first write may well follow another worker's; only a later one can bury ours.
        self._shard.diverged = not all(undisturbed[1:])


def _in_slices(records: Iterable[tuple[str, bytes]]) -> Iterator[list[Change]]:
    changes: list[Change] = []
    size = 0
    for name, record in records:
        changes.append((name.encode(), record))
        size += len(record) + 1000
        if size >= _SLICE_BYTES:
            yield changes
            changes, size = [], 0
    if changes:
        yield changes

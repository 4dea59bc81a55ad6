"""The detect agent's work: take on partitions, apply their frames strictly in order, and hand them back."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable

from confluent_kafka import KafkaException

from detectors import StateError
from processor.config import Config
from processor.engine import Outcome
from processor.engine.roster import STATUS_NAMES, Quota
from processor.errors import TocsinError
from processor.logs import Throttle
from processor.stream import frames
from processor.stream.detecting.changelog import Changelog
from processor.stream.detecting.checkpoints import Checkpoints
from processor.stream.detecting.outbox import Outbox
from processor.stream.detecting.partition import Partition, Services
from processor.stream.detecting.shard import Shard, ShardError, discard
from processor.stream.faust_fixes import App
from processor.stream.health import Backlog, Health, count_waiting
from processor.stream.kafka.survey import Survey
from processor.stream.kafka.topics import Topics
from processor.stream.metrics import Metrics

log = logging.getLogger(__name__)

_RECOVERING = "recovering state"
_LOCK_SECONDS = 30.0
_REWIND_SECONDS = 2.0


class Detect:
    def __init__(
        self, config: Config, topics: Topics, app: App, survey: Survey, metrics: Metrics, health: Health
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self.ready = False
        self.observers: list[Callable[[Outcome], None]] = []
        self.outbox = Outbox(config.cluster, topics.alerts, metrics)
        every = config.worker.checkpoint_every.total_seconds()
        self.checkpoints = Checkpoints(self.partitions, app.commit_frames, every, health)
        changelog = Changelog(config.cluster, topics, metrics)
        quota = Quota(config.worker.max_series)
        self._services = Services(config, quota, self.outbox, changelog, self.checkpoints.hold_lease)
        self._topics, self._app, self._survey = topics, app, survey
        self._metrics, self._health = metrics, health
        self._shards: dict[int, Shard] = {}
        self._rewound: dict[int, float] = {}
        self._backlog = Backlog(health, "reading frames")
        self._warnings = Throttle(log)
        health.expect(_RECOVERING)
        self._started = time.time()
        metrics.clock_lag.set_function(self._clock_lag)

    def next_offsets(self) -> dict[int, int]:
        return {number: partition.ledger.next_offset for number, partition in self.partitions.items()}

    async def restore(self, numbers: set[int]) -> None:
        started = time.monotonic()
        self._metrics.rebalances.inc()
        rebuilt: set[int] = set()
        while missing := numbers - self.partitions.keys():
            try:
                await self._open(sorted(missing))
            except ShardError as error:
                number = next(n for n in missing if self._app.store.partition_path(n) == error.path)
                if shard := self._shards.pop(number, None):
                    shard.close()
                if error.locked and time.monotonic() < started + _LOCK_SECONDS:
                    await asyncio.sleep(0.5)
                elif error.damaged and number not in rebuilt:
                    rebuilt.add(number)
                    discard(error)
                else:
                    raise
        self._log_rule_changes()
        while not await self.checkpoints.save(urgent_only=True):
            await asyncio.sleep(0.5)
        self.ready = True
        self._health.release(_RECOVERING)
        self._metrics.recovery.set(time.monotonic() - started)
        series = self._services.config.worker.max_series - self._services.quota.free
        log.info("ready: watching %d partitions with %d known series", len(numbers), series)

    async def release(self) -> None:
        """Save what can be saved, then let go of every partition and its lock."""
        was_ready, self.ready = self.ready, False
        self._health.expect(_RECOVERING)
        if was_ready:
            await self.checkpoints.save()
        async with self.checkpoints.lock:
            self.partitions.clear()
            self._services.quota.free = self._services.config.worker.max_series
            while self._shards:
                self._shards.popitem()[1].close()

    def abandon(self) -> None:
        """After a failure in mid-frame: apply and save nothing more."""
        self.ready = False
        self.checkpoints.forbid()

    async def take(self, number: int, offset: int, message: bytes | None) -> None:
        """Faust may repeat or drop frames around a rebalance, so only the very next one is applied."""
        partition = self.partitions.get(number)
        if not self.ready or partition is None or offset < partition.ledger.next_offset:
            return
        if offset > partition.ledger.next_offset and not await self._has_expired(partition, offset):
            return
        try:
            frame = frames.decode(message or b"")
        except StateError as error:
            raise TocsinError(f"cannot read frame {offset} of partition {number}: {error}") from None
        except ValueError as error:
            self._warnings.warn(
                "foreign", "skipped message %d of frames partition %d: %s", offset, number, error
            )
            partition.ledger.next_offset += 1
            return
        self._report(partition.apply(frame))
        await self.outbox.room()

    async def look_around(self) -> None:
        """Update the gauges, and expect progress if frames are waiting."""
        census = sum((Counter(p.engine.memory.census()) for p in self.partitions.values()), Counter[str]())
        for status in STATUS_NAMES:
            self._metrics.series.labels(status).set(census[status])
        self._metrics.open_alarms.set(census["open_alarms"])
        self._metrics.partitions.set(len(self.partitions))

        offsets = {(self._topics.frames, number): offset for number, offset in self.next_offsets().items()}
        ends = await self._survey.offsets(offsets, end=True)
        if any(end < offsets[partition] for partition, end in ends.items()):
            # New frames would pass for old ones. Opening the partition again renumbers them.
            raise TocsinError(
                f"topic {self._topics.frames!r} was re-created or cut short; start the worker again"
            )
        self._backlog.look(offsets if self.ready else {}, ends)
        self._metrics.lag.labels("frames").set(count_waiting(offsets, ends))

    async def _open(self, numbers: list[int]) -> None:
        for number in numbers:
            if number not in self._shards:
                self._shards[number] = self._app.store.open(number)
        ids, firsts, ends = await self._describe(numbers)
        changelog = self._topics.changelog
        for number in numbers:
            self._shards[number].align(ids[changelog], ends[changelog, number])
        await self._catch_up(
            {n: self._shards[n] for n in numbers if self._shards[n].next_offset < ends[changelog, n]}
        )
        for number in numbers:
            key = (self._topics.frames, number)
            try:
                partition = Partition(
                    number, self._shards[number], self._services, ids[key[0]], (firsts[key], ends[key])
                )
            except StateError as error:
                raise TocsinError(f"cannot open partition {number} of the state: {error}") from None
            self.partitions[number] = partition
            self._health.beat(_RECOVERING)
            await asyncio.sleep(0)

    async def _describe(
        self, numbers: list[int]
    ) -> tuple[dict[str, str], dict[tuple[str, int], int], dict[tuple[str, int], int]]:
        """The internal topics' ids, and their partitions' first and end offsets, however long that takes."""
        names = (self._topics.frames, self._topics.changelog)
        wanted = [(name, number) for name in names for number in numbers]
        while True:
            try:
                facts = await self._survey.describe(names)
                firsts, ends = await asyncio.gather(
                    *(self._survey.offsets(wanted, end=end) for end in (False, True))
                )
                if len(facts) == len(names) and len(firsts) == len(ends) == len(wanted):
                    return {name: topic.id for name, topic in facts.items()}, firsts, ends
            except KafkaException:
                pass
            await asyncio.sleep(0.2)

    async def _catch_up(self, shards: dict[int, Shard]) -> None:
        abandoned = threading.Event()
        reading = asyncio.ensure_future(
            asyncio.to_thread(
                self._services.changelog.catch_up, shards, abandoned, lambda: self._health.beat(_RECOVERING)
            )
        )
        try:
            await asyncio.shield(reading)
        finally:
            # If a rebalance cancels us, the thread must let go of the shards before they are closed.
            abandoned.set()
            await asyncio.wait([reading])

    async def _has_expired(self, partition: Partition, arrived: int) -> bool:
        """Earlier frames are missing: skip them if Kafka has deleted them, else go back for them."""
        number, wanted = partition.number, partition.ledger.next_offset
        if time.monotonic() < self._rewound.get(number, 0) + _REWIND_SECONDS:
            return False
        key = (self._topics.frames, number)
        first = (await self._survey.offsets([key], end=False)).get(key, wanted)
        if not self.ready or self.partitions.get(number) is not partition:
            return False
        if first > wanted:
            log.error(
                "Kafka deleted %d frames of partition %d before they were applied", first - wanted, number
            )
            self._metrics.expired.labels("frames").inc(first - wanted)
            partition.ledger.next_offset = first
        if partition.ledger.next_offset == arrived:
            return True
        self._rewound[number] = time.monotonic()
        await self._app.seek({number: partition.ledger.next_offset})
        return False

    def _clock_lag(self) -> float:
        clocks = [
            partition.ledger.clock / 1000 or self._started for partition in list(self.partitions.values())
        ]
        return max(time.time() - min(clocks), 0.0) if clocks else 0.0

    def _report(self, outcome: Outcome) -> None:
        metrics = self._metrics
        metrics.readings.inc(outcome.accepted)
        metrics.replayed.inc(outcome.replayed)
        metrics.out_of_order.inc(outcome.out_of_order)
        for rule, count in outcome.suppressed.items():
            metrics.suppressed.labels(rule).inc(count)
        for rule, count in outcome.too_old.items():
            metrics.too_old.labels(rule).inc(count)
        if outcome.refused:
            metrics.refused.inc(outcome.refused)
            limit = self._services.config.worker.max_series
            self._warnings.warn("full", "dropping readings of new series: worker.max_series is %d", limit)
        for observer in self.observers:
            observer(outcome)

    def _log_rule_changes(self) -> None:
        rules = {rule.name: rule.fingerprint for rule in self._services.config.rules}
        saved = {item for partition in self.partitions.values() for item in partition.saved_rules.items()}
        for name in sorted({name for name, fingerprint in saved if rules.get(name) != fingerprint}):
            if name in rules:
                log.warning(
                    "the detector settings of rule %r changed, so its series restart their warm-up", name
                )
            else:
                log.warning("rule %r was removed, so its alarms are cleared and its state is dropped", name)

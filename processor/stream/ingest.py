"""Reads the source topics in batches, and commits each only after the route agent has confirmed it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from detectors.spans import milliseconds
from processor.config import Config
from processor.config.model import Kafka
from processor.errors import TocsinError
from processor.logs import Throttle
from processor.stream.batch import TopicBatch, by_topic
from processor.stream.clients import REQUEST_SECONDS, client_settings
from processor.stream.frames import Tick
from processor.stream.health import Backlog, Health, count_waiting
from processor.stream.metrics import Metrics
from processor.stream.sources import Sources
from processor.stream.survey import Partition, Survey
from processor.stream.topics import Topics

log = logging.getLogger(__name__)
_T = TypeVar("_T")

Forward = Callable[[TopicBatch | Tick], Awaitable[bool]]
"""Returns once the work is acknowledged; False if its source is unavailable."""

_GATHER_SECONDS = 0.06
_MOST_MESSAGES, _MOST_BYTES = 50_000, 8 * 2**20
_RETRY_SECONDS = 2.0
_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_JOINING = "joining the ingest group"


class Ingest:
    def __init__(
        self,
        config: Config,
        topics: Topics,
        survey: Survey,
        forward: Forward,
        on_assign: Callable[[dict[Partition, int]], None],
        metrics: Metrics,
        health: Health,
    ) -> None:
        self.sources = Sources(config, topics, survey)
        self._survey, self._forward, self._on_assign = survey, forward, on_assign
        self._metrics, self._health = metrics, health
        self._settings = _consumer_settings(config.cluster, topics.ingest_group)
        self._consumer = Consumer(self._settings)
        self._thread = ThreadPoolExecutor(1, "ingest")
        self._warnings = Throttle(log)
        self._backlog = Backlog(health, "reading the sources")
        self._subscribed: set[str] = set()
        self._topic_ids: dict[str, str] = {}
        self._deferred: dict[str, list[TopicBatch]] = {}
        self._retry_at = 0.0
        self._batch_size = 100
        self._busy = self._tick_due = self._stopping = False

    async def run(self) -> None:
        """Until `stop`; then it commits and leaves the group."""
        while not self._stopping:
            self._health.beat("ingest")
            await self._follow_topics()
            messages, ends = self._sift(await self._call(self._fetch))
            if messages or ends:
                await self._take_all(by_topic(messages), ends)
            await self._retry_deferred()
            if self._tick_due:
                self._tick_due = False
                await self._forward(self.sources.tick())
        await self._call(self._consumer.close)

    def stop(self) -> None:
        self._stopping = True

    async def look_around(self) -> None:
        """Learn the sources' ends, and send a tick after the batch in hand."""
        await self.sources.refresh_topics()
        ends = await self.sources.refresh_ends()
        self._backlog.look(self._undeferred(self.sources.next_offsets), ends)
        self._metrics.lag.labels("sources").set(count_waiting(self.sources.next_offsets, ends))
        self._tick_due = True

    async def _call(self, function: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)

    def _fetch(self) -> list[Message]:
        """Gathers for a moment, since each batch costs as much as a few thousand readings."""
        first = [] if self._busy else self._consumer.consume(1, 0.25)
        if not (self._busy or first):
            return []
        messages = first + self._consumer.consume(self._batch_size, _GATHER_SECONDS)
        self._busy = len(messages) > len(first)
        if sample := messages[:: len(messages) // 16 + 1]:
            typical = sum(map(len, sample)) // len(sample) + 1
            self._batch_size = max(1, min(_MOST_BYTES // typical, _MOST_MESSAGES, 8 * self._batch_size))
        return messages

    def _sift(self, events: list[Message]) -> tuple[list[Message], dict[Partition, int]]:
        """The messages, and the offsets of ends that were reached, which may lie past aborted data."""
        errors = list(map(Message.error, events))
        if not any(errors):
            return events, {}
        messages, ends = [], {}
        for event, error in zip(events, errors, strict=True):
            if error is None:
                messages.append(event)
            elif error.code() == KafkaError._PARTITION_EOF:
                ends[str(event.topic()), event.partition() or 0] = event.offset() or 0
            elif error.fatal() or error.code() in _DENIED:
                raise TocsinError(f"cannot read the sources: {error.str()}")
            else:
                self._warnings.warn(str(error.code()), "while reading the sources: %s", error.str())
        return messages, ends

    async def _take_all(self, batches: list[TopicBatch], ends: dict[Partition, int]) -> None:
        firsts = {partition: first for batch in batches for partition, first in batch.firsts.items()}
        if self.sources.go_back_to(firsts):
            # Offsets went back, or we have only just begun: the topic may be a new one.
            await self._until_answered(self.sources.refresh_topics)
            if await self._follow_topics():
                return
        await self._report_expired(self._undeferred(ends | firsts))
        for batch in batches:
            await self._take(batch)
        self._advance(self._undeferred(ends))

    def _undeferred(self, offsets: dict[Partition, int]) -> dict[Partition, int]:
        return {
            partition: offset for partition, offset in offsets.items() if partition[0] not in self._deferred
        }

    async def _take(self, batch: TopicBatch) -> None:
        batch = replace(batch, topic_id=self._topic_ids.get(batch.topic, ""))
        if batch.topic in self._deferred:
            self._deferred[batch.topic].append(batch)
        elif await self._forward(batch):
            self._advance(batch.ends)
        else:
            self._deferred[batch.topic] = [batch]
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._consumer.pause(self._assigned(batch.topic))

    async def _report_expired(self, reached: dict[Partition, int]) -> None:
        for (topic, partition), count in (await self.sources.expired_before(reached)).items():
            log.error("Kafka deleted %d unread messages of %r, partition %d", count, topic, partition)
            self._metrics.expired.labels("sources").inc(count)

    async def _retry_deferred(self) -> None:
        self._metrics.paused_sources.set(len(self._deferred))
        if time.monotonic() < self._retry_at:
            return
        for topic, batches in list(self._deferred.items()):
            while batches and await self._forward(batches[0]):
                self._advance(batches.pop(0).ends)
            if not batches:
                del self._deferred[topic]
                self._consumer.resume(self._assigned(topic))
            self._retry_at = time.monotonic() + _RETRY_SECONDS

    def _advance(self, ends: dict[Partition, int]) -> None:
        """These offsets are safe to commit: the broker has acknowledged the frames of all before them."""
        known = self.sources.next_offsets
        ends = {partition: end for partition, end in ends.items() if end > known.get(partition, end)}
        known.update(ends)
        with suppress(KafkaException):  # the partition has been revoked since
            if ends:
                self._consumer.store_offsets(offsets=[TopicPartition(*p, end) for p, end in ends.items()])

    async def _follow_topics(self) -> bool:
        """Subscribe to the topics that exist. True if one was re-created, and what was fetched is void."""
        ids = {name: facts.id for name, facts in self.sources.facts.items()}
        recreated = {name for name in ids if self._topic_ids.get(name, ids[name]) != ids[name]}
        self._topic_ids |= ids
        if recreated:
            log.warning(
                "re-created source topics are read from their start: %s", ", ".join(sorted(recreated))
            )
            await self._call(lambda: self._start_afresh(recreated))
        if ids and ids.keys() != self._subscribed:
            self._subscribed = set(ids)
            self._health.expect(_JOINING)
            log.info("reading %s", ", ".join(sorted(ids)))
            self._consumer.subscribe(sorted(ids), on_assign=self._assigned_anew, on_revoke=self._revoked)
        elif not ids:
            self._health.release(_JOINING)
        return bool(recreated)

    def _start_afresh(self, topics: set[str]) -> None:
        """With a new consumer: the old one may hold on to the deleted topic's id, partitions and offsets."""
        starts = [
            TopicPartition(*partition, 0) for partition in self.sources.next_offsets if partition[0] in topics
        ]
        with suppress(KafkaException):
            if starts:
                self._consumer.store_offsets(offsets=starts)
                self._consumer.commit(offsets=starts, asynchronous=False)
        self._consumer.close()
        self._consumer, self._subscribed = Consumer(self._settings), set()

    async def _until_answered(self, ask: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await ask()
            except KafkaException:
                await asyncio.sleep(0.5)

    def _assigned(self, topic: str) -> list[TopicPartition]:
        return [
            TopicPartition(*partition) for partition in self.sources.next_offsets if partition[0] == topic
        ]

    def _assigned_anew(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._health.release(_JOINING)
        with suppress(KafkaException):  # the offsets then stay unknown, which only costs a few checks
            partitions = consumer.committed(partitions, REQUEST_SECONDS) if partitions else []
        self.sources.assign({(p.topic, p.partition): max(p.offset, -1) for p in partitions})
        self._on_assign(self.sources.next_offsets)

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._health.expect(_JOINING)
        for topic in self._deferred:
            consumer.resume(self._assigned(topic))
        self._deferred.clear()
        self.sources.assign({})


def _consumer_settings(kafka: Kafka, group: str) -> dict[str, Any]:
    session_ms = milliseconds(kafka.session_timeout)
    return client_settings(
        kafka,
        group_id=group,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        enable_auto_offset_store=False,
        auto_commit_interval_ms=1000,
        enable_partition_eof=True,
        partition_assignment_strategy="roundrobin",
        session_timeout_ms=session_ms,
        heartbeat_interval_ms=min(1000, session_ms // 3),
        topic_metadata_refresh_interval_ms=10_000,
        fetch_wait_max_ms=200,
        fetch_queue_backoff_ms=10,
    )

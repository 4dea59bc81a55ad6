"""The consumer of the source topics. Its methods block, and must never run two at a time."""

import asyncio
import logging
import time
from collections.abc import Collection
from contextlib import suppress

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from detectors.spans import milliseconds
from processor.config.kafka import Kafka
from processor.diagnostics.errors import TocsinError
from processor.diagnostics.logs import Throttle
from processor.formats.decoder import SourceUnavailableError
from processor.stream.health import HealthMonitor
from processor.stream.kafka import reconnecting
from processor.stream.kafka.clients import client_settings
from processor.stream.kafka.metadata import PartitionId
from processor.stream.routing.alignment import PartitionAligner
from processor.stream.routing.batches import BatchDecoder, DecodedBatch, by_topic
from processor.stream.routing.sources import SourceProgress
from processor.stream.routing.start import DENIED, StartOffsets, wait_unless_denied

log = logging.getLogger(__name__)

# Each poll costs as much as thousands of readings, so it gathers for a moment, and longer in a backlog.
_GATHER_SECONDS, _BACKLOG_SECONDS, _MOST_READINGS = 0.05, 0.25, 200_000
# Under a live feed a fetch for every few messages would cost more than they do, so brokers gather too.
# They wait a little less than a poll does, so that a poll which begins with one fetch ends with the next.
_FETCH_WAIT_MS, _FETCH_BYTES = 45, 2**18
# Messages are decoded and let go in batches that fit the processor's cache.
_POLL_MESSAGES, _POLL_BYTES = 3000, 2**20
_RETRY_SECONDS = 2.0
_JOINING = "joining the ingest group"


class SourceConsumer:
    """A member of the ingest group, which decodes messages as it reads them."""

    def __init__(
        self,
        kafka: Kafka,
        group: str,
        decoder: BatchDecoder,
        sources: SourceProgress,
        starts: StartOffsets,
        health: HealthMonitor,
    ) -> None:
        self.paused: dict[str, list[Message]] = {}
        """The messages of topics whose decoder is waiting for a registry."""
        self.subscribed: set[str] = set()
        self._ever_subscribed: set[str] = set()
        session_ms = milliseconds(kafka.session_timeout)
        self._settings = client_settings(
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
            fetch_wait_max_ms=_FETCH_WAIT_MS,
            fetch_min_bytes=_FETCH_BYTES,
            fetch_queue_backoff_ms=10,
            # A fetch has room for every partition, so that few need be paused to keep them level.
            fetch_max_bytes=16 * 2**20,
            max_partition_fetch_bytes=2**18,
            queued_max_messages_kbytes=8192,
        )
        self._consumer = reconnecting.Consumer(self._settings)
        self._decoder, self._sources, self._health = decoder, sources, health
        self._starts = starts
        self._warnings = Throttle(log)
        self._ends: dict[PartitionId, int] = {}
        self._aligner, self._ahead = PartitionAligner([], self._end_of), set[PartitionId]()
        self._poll_size, self._retry_at = 10, 0.0

    async def choose_starts(self) -> None:
        """Settle where new sources start, however long the cluster takes to say."""
        while self._starts.skips_history:
            try:
                await self._sources.refresh_topics()
                await asyncio.to_thread(self._starts.choose, self._sources.infos)
                return
            except KafkaException as error:
                self._health.excuse()
                self._warnings.warn(
                    "start", "cannot tell yet where the sources start: %s", error.args[0].str()
                )
                await asyncio.to_thread(wait_unless_denied, error)

    def poll(self) -> tuple[list[DecodedBatch], dict[PartitionId, int]]:
        """What has arrived, and the ends of partitions that were reached, which may lie past aborted data."""
        batches = self._retry() if self.paused and time.monotonic() >= self._retry_at else []
        events = [] if batches else self._consumer.consume(1, 0.5)
        started, readings, more = time.monotonic(), 0, bool(events)
        while more:
            wanted = self._poll_size
            polled = self._consumer.consume(wanted, max(started + _GATHER_SECONDS - time.monotonic(), 0))
            decoded = self._decode(self._messages_in(events + polled if events else polled))
            readings += sum(len(batch.readings.values) for batch in decoded)
            more = len(polled) == wanted and readings < _MOST_READINGS
            more &= time.monotonic() < started + _BACKLOG_SECONDS
            batches += decoded
            events = polled = []
        self._align(batches)
        return batches, {p: self._ends.pop(p) for p in list(self._ends) if p[0] not in self.paused}

    def store(self, offsets: dict[PartitionId, int]) -> None:
        """They are committed within a second, and on leaving the group."""
        with suppress(KafkaException):  # a partition has been revoked since
            self._consumer.store_offsets(
                offsets=[TopicPartition(*p, offset) for p, offset in offsets.items()]
            )

    def subscribe(self, topics: Collection[str]) -> None:
        self.subscribed = set(topics)
        self._ever_subscribed |= self.subscribed
        if topics:
            log.info("reading %s", ", ".join(sorted(topics)))
            self._health.expect(_JOINING)
            self._consumer.subscribe(sorted(topics), on_assign=self._on_assign, on_revoke=self._on_revoke)
        else:
            self._consumer.unsubscribe()
            self._consumer.poll(0)
            self._health.release(_JOINING)

    def restart(self, topics: Collection[str]) -> None:
        """With a new consumer: the old one may hold on to a deleted topic's id, partitions and offsets."""
        if starts := [partition for topic in topics for partition in self._assigned(topic)]:
            with suppress(KafkaException):
                self._consumer.store_offsets(offsets=starts)
                self._consumer.commit(offsets=starts, asynchronous=False)
        self.close()
        self._consumer, self.subscribed = reconnecting.Consumer(self._settings), set()

    def close(self) -> None:
        self._consumer.close()

    def _align(self, batches: list[DecodedBatch]) -> None:
        for batch in batches:
            for partition, count in batch.counts.items():
                self._aligner.note(partition, batch.ends[partition], batch.stamps[partition], count)
        for partition in [*self._ends, *(p for p in self._sources.next_offsets if p[0] in self.paused)]:
            self._aligner.drop(partition)
        self._pause_ahead(self._aligner.waiting())

    def _pause_ahead(self, ahead: set[PartitionId]) -> None:
        if begun := ahead - self._ahead:
            self._consumer.pause([TopicPartition(*p) for p in begun])
        if ended := [TopicPartition(*p) for p in self._ahead - ahead if p[0] not in self.paused]:
            self._consumer.resume(ended)
        self._ahead = ahead

    def _end_of(self, partition: PartitionId) -> int:
        """As of the last fetch."""
        return self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)[1]

    def _messages_in(self, events: list[Message]) -> list[Message]:
        if sample := events[:: len(events) // 8 + 1]:
            typical = sum(map(len, sample)) // len(sample) + 1
            self._poll_size = max(1, min(_POLL_BYTES // typical, _POLL_MESSAGES, 8 * self._poll_size))
        if not any(map(Message.error, events)):
            return events
        messages = []
        for event in events:
            if (error := event.error()) is None:
                messages.append(event)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._ends[str(event.topic()), event.partition() or 0] = event.offset() or 0
            elif error.fatal() or error.code() in DENIED:
                raise TocsinError(f"cannot read the sources: {error.str()}")
            else:
                self._warnings.warn(str(error.code()), "while reading the sources: %s", error.str())
        return messages

    def _decode(self, messages: list[Message]) -> list[DecodedBatch]:
        batches = []
        # Asking each message for its topic is a twentieth of the cost of reading it.
        is_one = len(self._ever_subscribed) == 1 and messages
        for topic, own in [(str(messages[0].topic()), messages)] if is_one else by_topic(messages):
            if topic in self.paused:
                self.paused[topic] += own
                continue
            try:
                batches.append(self._decoder.decode(topic, own))
            except SourceUnavailableError as error:
                self._warnings.warn(topic, "topic %r is paused: %s", topic, error)
                self._health.report(
                    f"paused {topic}",
                    f"topic {topic!r} is paused, so its readings wait and no silence is noticed: {error}",
                )
                self.paused[topic], self._retry_at = own, time.monotonic() + _RETRY_SECONDS
                self._consumer.pause(self._assigned(topic))
        return batches

    def _retry(self) -> list[DecodedBatch]:
        waiting, self.paused = self.paused, {}
        batches = self._decode([message for messages in waiting.values() for message in messages])
        for topic in waiting.keys() - self.paused.keys():
            self._health.report(f"paused {topic}", None)
            self._consumer.resume(self._assigned(topic))
        return batches

    def _assigned(self, topic: str) -> list[TopicPartition]:
        return [TopicPartition(*p, 0) for p in self._sources.next_offsets if p[0] == topic]

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._health.release(_JOINING)
        committed = self._starts.resume(consumer, partitions, self._sources.infos)
        self._decoder.recall_births(committed)
        self._sources.assign(committed)
        self._aligner = PartitionAligner(committed, self._end_of)

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._health.expect(_JOINING)
        for topic in self.paused:
            self._health.report(f"paused {topic}", None)
            consumer.resume(self._assigned(topic))
        self.paused, self._ends = {}, {}
        self._aligner = PartitionAligner([], self._end_of)
        self._pause_ahead(set())
        self._sources.assign({})

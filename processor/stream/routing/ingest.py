"""Hands what the sources hold to the route agent, and commits it only once the agent has confirmed it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from confluent_kafka import KafkaException
from msgspec import structs

from processor.stream.frames import Tick
from processor.stream.health import BacklogMonitor, HealthMonitor, WaitingCounter
from processor.stream.kafka.metadata import PartitionId
from processor.stream.metrics import Metrics
from processor.stream.routing.batches import DecodedBatch
from processor.stream.routing.consumer import SourceConsumer
from processor.stream.routing.sources import SourceProgress

log = logging.getLogger(__name__)
_T = TypeVar("_T")

Forward = Callable[[list[DecodedBatch] | Tick], Awaitable[None]]
"""Returns once the broker has acknowledged the work."""


class IngestLoop:
    """Polls the sources, forwards their readings and ticks, and commits what has been acknowledged."""

    def __init__(
        self,
        sources: SourceProgress,
        consumer: SourceConsumer,
        forward: Forward,
        metrics: Metrics,
        health: HealthMonitor,
    ) -> None:
        self.sources, self._consumer = sources, consumer
        self._forward, self._metrics, self._health = forward, metrics, health
        self._thread = ThreadPoolExecutor(1, "ingest")
        self._backlog = BacklogMonitor(health, "reading the sources")
        self._waiting = WaitingCounter()
        self._topic_ids: dict[str, str] = {}
        self._tick_due = self._stopping = False
        metrics.paused_sources.set_function(lambda: len(self._consumer.paused))

    async def run(self) -> None:
        """Until `stop`; then it commits and leaves the group."""
        while not self._stopping:
            self._health.beat("ingest")
            await self._follow_topics()
            if self._consumer.subscribed:
                await self._take(*await self._in_thread(self._consumer.poll))
            else:
                await asyncio.sleep(0.05)
            if self._tick_due:
                self._tick_due = False
                await self._forward(self.sources.tick())
        await self._in_thread(self._consumer.close)

    def stop(self) -> None:
        self._stopping = True

    async def refresh(self) -> None:
        """Learn the sources' ends, and send a tick after the batches in hand."""
        await self.sources.refresh_topics()
        absent = ", ".join(map(repr, self.sources.absent()))
        waiting = f"waiting for source topics that do not exist, or that this user may not see: {absent}"
        self._health.report("absent sources", waiting if absent else None)
        ends, offsets = await self.sources.refresh_ends(), self.sources.next_offsets
        self._backlog.observe(
            {p: offset for p, offset in offsets.items() if p[0] not in self._consumer.paused}, ends
        )
        self._metrics.lag.labels("sources").set(self._waiting.count(offsets, ends))
        self._tick_due = True

    async def _take(self, batches: list[DecodedBatch], ends: dict[PartitionId, int]) -> None:
        firsts = {partition: first for batch in batches[::-1] for partition, first in batch.firsts.items()}
        if self.sources.go_back_to(firsts):
            # Offsets went back, or we have only just begun: the topic may be a new one.
            await self._refresh_topics()
            if await self._follow_topics():
                return
        for (topic, partition), count in (await self.sources.expired_before(ends | firsts)).items():
            log.error("Kafka deleted %d unread messages of %r, partition %d", count, topic, partition)
            self._metrics.expired.labels("sources").inc(count)
        if batches:
            await self._forward(list(map(self._with_topic_id, batches)))
        self._commit({partition: end for batch in batches for partition, end in batch.ends.items()})
        self._commit(ends)

    def _commit(self, ends: dict[PartitionId, int]) -> None:
        known = self.sources.next_offsets
        if ends := {partition: end for partition, end in ends.items() if end > known.get(partition, end)}:
            known.update(ends)
            self._consumer.store(ends)

    def _with_topic_id(self, batch: DecodedBatch) -> DecodedBatch:
        origins = [structs.replace(o, topic_id=self._topic_ids[o.topic]) for o in batch.readings.origins]
        return replace(batch, readings=batch.readings._replace(origins=origins))

    async def _follow_topics(self) -> bool:
        """Subscribe to the topics that exist. True if one was re-created, and what was fetched is void."""
        ids = {name: infos.id for name, infos in self.sources.infos.items()}
        recreated = sorted(name for name in ids if self._topic_ids.get(name, ids[name]) != ids[name])
        self._topic_ids |= ids
        if recreated:
            log.warning("re-created source topics are read from their start: %s", ", ".join(recreated))
            await self._in_thread(lambda: self._consumer.restart(recreated))
        if ids.keys() != self._consumer.subscribed:
            self._consumer.subscribe(ids)
        return bool(recreated)

    async def _refresh_topics(self) -> None:
        while True:
            try:
                return await self.sources.refresh_topics()
            except KafkaException:
                await asyncio.sleep(0.5)

    async def _in_thread(self, function: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)

"""Hands what the sources hold to the route agent, and commits it only once the agent has confirmed it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from confluent_kafka import KafkaException
from msgspec import structs

from processor.config import Config
from processor.stream.frames import Tick
from processor.stream.health import Backlog, Health, count_waiting
from processor.stream.kafka.survey import Partition, Survey
from processor.stream.kafka.topics import Topics
from processor.stream.metrics import Metrics
from processor.stream.routing.fetcher import Fetcher
from processor.stream.routing.parcels import Packer, Parcel
from processor.stream.routing.sources import Sources

log = logging.getLogger(__name__)
_T = TypeVar("_T")

Forward = Callable[[list[Parcel] | Tick], Awaitable[None]]
"""Returns once the broker has acknowledged the work."""


class Ingest:
    def __init__(
        self,
        config: Config,
        topics: Topics,
        survey: Survey,
        forward: Forward,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self.sources = Sources(config, topics, survey)
        self._fetcher = Fetcher(
            config.cluster, topics.ingest_group, Packer(config, topics), self.sources, health
        )
        self._forward, self._metrics, self._health = forward, metrics, health
        self._thread = ThreadPoolExecutor(1, "ingest")
        self._backlog = Backlog(health, "reading the sources")
        self._topic_ids: dict[str, str] = {}
        self._tick_due = self._stopping = False
        metrics.paused_sources.set_function(lambda: len(self._fetcher.paused))

    async def run(self) -> None:
        """Until `stop`; then it commits and leaves the group."""
        while not self._stopping:
            self._health.beat("ingest")
            await self._follow_topics()
            if self._fetcher.subscribed:
                await self._take(*await self._in_thread(self._fetcher.haul))
            else:
                await asyncio.sleep(0.05)
            if self._tick_due:
                self._tick_due = False
                await self._forward(self.sources.tick())
        await self._in_thread(self._fetcher.close)

    def stop(self) -> None:
        self._stopping = True

    async def look_around(self) -> None:
        """Learn the sources' ends, and send a tick after the parcels in hand."""
        await self.sources.refresh_topics()
        ends, offsets = await self.sources.refresh_ends(), self.sources.next_offsets
        self._backlog.look(
            {p: offset for p, offset in offsets.items() if p[0] not in self._fetcher.paused}, ends
        )
        self._metrics.lag.labels("sources").set(count_waiting(offsets, ends))
        self._tick_due = True

    async def _take(self, parcels: list[Parcel], ends: dict[Partition, int]) -> None:
        firsts = {partition: first for parcel in parcels[::-1] for partition, first in parcel.firsts.items()}
        if self.sources.go_back_to(firsts):
            # Offsets went back, or we have only just begun: the topic may be a new one.
            await self._refresh_topics()
            if await self._follow_topics():
                return
        for (topic, partition), count in (await self.sources.expired_before(ends | firsts)).items():
            log.error("Kafka deleted %d unread messages of %r, partition %d", count, topic, partition)
            self._metrics.expired.labels("sources").inc(count)
        if parcels:
            await self._forward(list(map(self._with_topic_id, parcels)))
        self._commit({partition: end for parcel in parcels for partition, end in parcel.ends.items()})
        self._commit(ends)

    def _commit(self, ends: dict[Partition, int]) -> None:
        known = self.sources.next_offsets
        if ends := {partition: end for partition, end in ends.items() if end > known.get(partition, end)}:
            known.update(ends)
            self._fetcher.store(ends)

    def _with_topic_id(self, parcel: Parcel) -> Parcel:
        origins = [structs.replace(o, topic_id=self._topic_ids[o.topic]) for o in parcel.draft.origins]
        return replace(parcel, draft=parcel.draft._replace(origins=origins))

    async def _follow_topics(self) -> bool:
        """Subscribe to the topics that exist. True if one was re-created, and what was fetched is void."""
        ids = {name: facts.id for name, facts in self.sources.facts.items()}
        recreated = sorted(name for name in ids if self._topic_ids.get(name, ids[name]) != ids[name])
        self._topic_ids |= ids
        if recreated:
            log.warning("re-created source topics are read from their start: %s", ", ".join(recreated))
            await self._in_thread(lambda: self._fetcher.start_afresh(recreated))
        if ids.keys() != self._fetcher.subscribed:
            self._fetcher.subscribe(ids)
        return bool(recreated)

    async def _refresh_topics(self) -> None:
        while True:
            try:
                return await self.sources.refresh_topics()
            except KafkaException:
                await asyncio.sleep(0.5)

    async def _in_thread(self, function: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)

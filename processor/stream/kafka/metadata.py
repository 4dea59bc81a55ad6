"""Questions to the cluster about topics and offsets, which never block the event loop."""

import asyncio
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition, admin
from confluent_kafka.admin import AdminClient, OffsetSpec

from processor.stream.kafka.clients import list_cluster
from processor.stream.kafka.embedded import is_embedded

PartitionId = tuple[str, int]
_Key = TypeVar("_Key")
_SECONDS = 3.0
_ABSENT = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)


class TopicInfo(NamedTuple):
    """What identifies a topic, and its size."""

    id: str
    partitions: int


class ClusterMetadata:
    """Describes topics and lists offsets. Raises `KafkaException` when the cluster does not answer.

    librdkafka keeps asking the broker that it last heard of as controller or leader, though that may have
    gone. Listing the cluster is what tells it of the new one, so every failure here is followed by that.
    """

    def __init__(self, admin: AdminClient) -> None:
        self._admin = admin
        self._embedded = is_embedded(list_cluster(admin))

    async def topic_names(self) -> list[str]:
        return list((await self._cluster()).topics)

    async def describe(self, topics: Collection[str]) -> dict[str, TopicInfo]:
        """Leaves out topics that do not exist."""
        self._admin.poll(0)
        if not topics:
            return {}
        if self._embedded:  # it has no controller to describe topics, and cannot delete one
            cluster = await self._cluster()
            found = {name: cluster.topics[name] for name in topics if name in cluster.topics}
            return {name: TopicInfo(str(cluster.cluster_id), len(t.partitions)) for name, t in found.items()}
        for seconds in (_SECONDS, _SECONDS, 2 * _SECONDS):
            answers = await _gather(
                self._admin.describe_topics(TopicCollection(list(topics)), request_timeout=seconds)
            )
            failures = [
                answer
                for answer in answers.values()
                if isinstance(answer, KafkaException) and answer.args[0].code() not in _ABSENT
            ]
            if not failures:
                break
            await self._cluster()
        else:
            raise failures[0]
        return {
            name: TopicInfo(str(answer.topic_id), len(answer.partitions))
            for name, answer in answers.items()
            if not isinstance(answer, Exception)
        }

    async def offsets(self, partitions: Collection[PartitionId], *, end: bool) -> dict[PartitionId, int]:
        """The first offsets, or the ends of committed data. Leaves out partitions that do not answer."""
        if not partitions:
            return {}
        spec = OffsetSpec.latest() if end else OffsetSpec.earliest()
        answers = await _gather(
            self._admin.list_offsets(
                {TopicPartition(*partition): spec for partition in partitions},
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=_SECONDS,
            )
        )
        offsets = {
            (asked.topic, asked.partition): answer.offset
            for asked, answer in answers.items()
            if not isinstance(answer, Exception) and answer.offset >= 0
        }
        if len(offsets) < len(answers):
            with suppress(KafkaException):
                await self._cluster()
        return offsets

    async def _cluster(self) -> admin.ClusterMetadata:
        return await asyncio.to_thread(list_cluster, self._admin, (_SECONDS, _SECONDS))


async def _gather(futures: Mapping[_Key, Future[Any]]) -> dict[_Key, Any]:
    answers = await asyncio.gather(*map(asyncio.wrap_future, futures.values()), return_exceptions=True)
    return dict(zip(futures, answers, strict=True))

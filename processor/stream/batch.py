"""Source messages on their way from ingest to the route agent."""

from dataclasses import dataclass

import numpy as np
from confluent_kafka import Message

from detectors.compiled import Ints


@dataclass(frozen=True, slots=True)
class TopicBatch:
    topic: str
    topic_id: str
    messages: list[Message]
    partitions: list[int]
    """The distinct partitions."""
    partition: Ints
    """For each message, an index into `partitions`."""
    offsets: Ints

    @classmethod
    def of(cls, topic: str, messages: list[Message], topic_id: str = "") -> "TopicBatch":
        numbers = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        present = np.bincount(numbers) > 0
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        index = np.cumsum(present) - 1
        return cls(topic, topic_id, messages, np.flatnonzero(present).tolist(), index[numbers], offsets)

    def spans(self) -> dict[tuple[str, int], tuple[int, int]]:
        """For each partition, its first offset and the one after its last."""
        # Messages come in runs from one partition, so only the ends of runs need a look.
        starts = np.flatnonzero(np.diff(self.partition, prepend=-1))
        firsts, lasts = self.offsets[starts], self.offsets[np.append(starts[1:], 0) - 1]
        spans: dict[tuple[str, int], tuple[int, int]] = {}
        for index, first, last in zip(
            self.partition[starts].tolist(), firsts.tolist(), lasts.tolist(), strict=True
        ):
            key = (self.topic, self.partitions[index])
            spans[key] = (spans.get(key, (first,))[0], last + 1)
        return spans


def by_topic(messages: list[Message]) -> list[TopicBatch]:
    topics = list(map(Message.topic, messages))
    if topics and topics.count(topics[0]) == len(topics):
        return [TopicBatch.of(str(topics[0]), messages)]
    grouped: dict[str | None, list[Message]] = {topic: [] for topic in dict.fromkeys(topics)}
    for topic, message in zip(topics, messages, strict=True):
        grouped[topic].append(message)
    return [TopicBatch.of(str(topic), own) for topic, own in grouped.items()]

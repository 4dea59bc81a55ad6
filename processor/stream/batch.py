"""Source messages on their way from ingest to the route agent."""

from dataclasses import dataclass

import numpy as np
from confluent_kafka import Message

from detectors.compiled import Ints
from processor.stream.survey import Partition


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
    firsts: dict[Partition, int]
    ends: dict[Partition, int]
    """For each partition, the offset after its last message."""

    @classmethod
    def of(cls, topic: str, messages: list[Message]) -> "TopicBatch":
        numbers = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        # Messages come in runs from one partition, so only the ends of runs need a look.
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        runs = [(topic, number) for number in numbers[starts].tolist()]
        firsts = dict(zip(runs[::-1], offsets[starts[::-1]].tolist(), strict=True))
        ends = dict(zip(runs, (offsets[np.append(starts[1:], 0) - 1] + 1).tolist(), strict=True))
        partitions = sorted(number for _, number in ends)
        return cls(
            topic, "", messages, partitions, np.searchsorted(partitions, numbers), offsets, firsts, ends
        )


def by_topic(messages: list[Message]) -> list[TopicBatch]:
    topics = list(map(Message.topic, messages))
    if topics and topics.count(topics[0]) == len(topics):
        return [TopicBatch.of(str(topics[0]), messages)]
    grouped: dict[str | None, list[Message]] = {topic: [] for topic in dict.fromkeys(topics)}
    for topic, message in zip(topics, messages, strict=True):
        grouped[topic].append(message)
    return [TopicBatch.of(str(topic), own) for topic, own in grouped.items()]

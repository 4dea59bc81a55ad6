"""The state table's changelog, written and read in bulk."""

import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Message, TopicPartition

from detectors import StateError
from processor.config.kafka import Kafka
from processor.errors import TocsinError
from processor.stream.detecting.store import Change, StateStore
from processor.stream.kafka.clients import read_to_end, reader
from processor.stream.kafka.publisher import Publisher, Record
from processor.stream.kafka.topics import Topics
from processor.stream.metrics import Metrics


class Changelog:
    """Writes records to the changelog topic, and restores stores from it."""

    def __init__(self, kafka: Kafka, topics: Topics, metrics: Metrics) -> None:
        self._kafka, self._topics, self._metrics = kafka, topics, metrics
        self._publisher = Publisher(kafka, compression_type="lz4")

    async def write(self, partition: int, store: StateStore, changes: list[Change]) -> bool:
        """To the changelog first, so the disk is never ahead of it. False if another worker wrote too."""
        delivery = await self._publisher.write(
            self._topics.changelog, [Record(*c, partition) for c in changes]
        )
        alone = delivery.last_offset + 1 == store.next_offset + len(changes)
        store.diverged |= not alone
        store.write(changes, delivery.last_offset + 1)
        self._metrics.changelog_bytes.inc(sum(len(key) + len(value or b"") for key, value in changes))
        return alone

    def catch_up(
        self, stores: dict[int, StateStore], abandoned: threading.Event, progress: Callable[[], None]
    ) -> None:
        """Bring stores up to the end of the changelog. It blocks, so give it a thread."""
        if not stores:
            return
        topic = self._topics.changelog
        starts = [
            TopicPartition(topic, i, store.next_offset or OFFSET_BEGINNING) for i, store in stores.items()
        ]
        with closing(reader(self._kafka, self._topics.detect_group)) as consumer:
            for messages in read_to_end(consumer, starts, lambda: not abandoned.is_set()):
                by_partition: dict[int, list[Message]] = defaultdict(list)
                for message in messages:
                    by_partition[message.partition() or 0].append(message)
                for partition, own in by_partition.items():
                    changes = [(key, message.value()) for message in own if (key := message.key())]
                    try:
                        stores[partition].restore(changes, (own[-1].offset() or 0) + 1)
                    except StateError as error:
                        raise TocsinError(
                            f"cannot open partition {partition} of {topic!r}: {error}"
                        ) from None
                progress()

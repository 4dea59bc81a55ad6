"""Reads the alerts topic without joining a group."""

import logging

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, TopicPartition
from confluent_kafka.admin import AdminClient

from processor.config.model import Kafka
from processor.engine import Alert
from processor.errors import TocsinError, UserError
from processor.logs import Throttle
from processor.stream.clients import REQUEST_SECONDS, reader

_warnings = Throttle(logging.getLogger(__name__))


class Follower:
    def __init__(self, admin: AdminClient, kafka: Kafka, topic: str, group: str, *, last: int | None) -> None:
        """Starts at the `last` so many messages of each partition, or with None at the beginning."""
        found = admin.list_topics(timeout=REQUEST_SECONDS).topics.get(topic)
        if found is None:
            raise UserError(f"topic {topic!r} does not exist, or this user may not see it")
        self._topic = topic
        self._consumer = reader(kafka, group, fetch_wait_max_ms=500)
        self._behind = set(found.partitions)
        self._consumer.assign([TopicPartition(topic, i, self._start(i, last)) for i in found.partitions])

    @property
    def caught_up(self) -> bool:
        """The end of every partition has been reached at least once."""
        return not self._behind

    def poll(self, seconds: float) -> list[Alert]:
        alerts = []
        for message in self._consumer.consume(1000, seconds):
            if (error := message.error()) is None:
                try:
                    alerts.append(Alert.from_json(message.value() or b""))
                except ValueError as problem:
                    _warnings.warn("foreign", "offset %s is not an alert: %s", message.offset(), problem)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._behind.discard(message.partition() or 0)
            else:
                raise TocsinError(f"cannot read topic {self._topic!r}: {error.str()}")
        return alerts

    def published(self) -> int:
        """How many messages the topic has ever been sent."""
        return sum(
            self._consumer.get_watermark_offsets(p, REQUEST_SECONDS)[1] for p in self._consumer.assignment()
        )

    def close(self) -> None:
        self._consumer.close()

    def _start(self, partition: int, last: int | None) -> int:
        if not last:
            return OFFSET_BEGINNING if last is None else OFFSET_END
        low, high = self._consumer.get_watermark_offsets(
            TopicPartition(self._topic, partition), REQUEST_SECONDS
        )
        return max(low, high - last)

"""Writes to Kafka whose acknowledgement can be awaited."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from processor.config.model import Kafka
from processor.errors import TocsinError
from processor.stream.kafka.clients import client_settings

_POLL_SECONDS = 0.002
_LONGEST_POLL_SECONDS = 0.1


class Record(NamedTuple):
    """A message to write."""

    key: bytes | None
    value: bytes | None
    partition: int = -1
    """-1 chooses by key, as Java's producer would."""
    headers: list[tuple[str, str | bytes | None]] | None = None


class WriteRefusedError(TocsinError):
    """The broker will not take a record, however often it is offered."""

    def __init__(self, topic: str, error: KafkaError) -> None:
        super().__init__(f"Kafka refused a write to topic {topic!r}: {error.str()}")
        self.too_large = error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)


class Delivery:
    """The fate of the records of one `send`."""

    def __init__(self, topic: str, count: int) -> None:
        self.topic = topic
        self.waiting = count
        self.error: KafkaError | None = None
        self.last_offset = -1

    def __call__(self, error: KafkaError | None, message: Message | None) -> None:
        self.waiting -= 1
        if error is not None:
            self.error = self.error or error
        elif message is not None and (offset := message.offset()) is not None:
            self.last_offset = offset


class Publisher:
    """An idempotent producer. It retries while the cluster is away; only a refusal is an error.

    Acknowledgements are polled on the event loop: a thread would wait for the GIL once per record.
    """

    def __init__(self, kafka: Kafka, **settings: object) -> None:
        self._producer = Producer(
            client_settings(
                kafka,
                enable_idempotence=True,
                message_timeout_ms=0,
                partitioner="murmur2_random",
                linger_ms=1,
                allow_auto_create_topics=False,
                # Callers bound what is in flight, by waiting for it.
                queue_buffering_max_messages=0,
                **settings,
            )
        )

    def send(self, topic: str, records: Sequence[Record]) -> Delivery:
        delivery, produce = Delivery(topic, len(records)), self._producer.produce
        for key, value, partition, headers in records:
            try:
                produce(topic, value, key, partition, delivery, headers=headers)
            except KafkaException as error:
                delivery(error.args[0], None)
        return delivery

    def is_done(self, delivery: Delivery) -> bool:
        """Raises `WriteRefusedError` if any of its records was refused."""
        try:
            if delivery.waiting:
                self._producer.poll(0)
        except KafkaException as error:
            delivery.error = error.args[0]
        if delivery.error is not None:
            raise WriteRefusedError(delivery.topic, delivery.error)
        return not delivery.waiting

    async def wait(self, delivery: Delivery) -> None:
        waited = 0.0
        while not self.is_done(delivery):
            pause = min(_POLL_SECONDS + waited / 4, _LONGEST_POLL_SECONDS)
            await asyncio.sleep(pause)
            waited += pause

    async def write(self, topic: str, records: Sequence[Record]) -> Delivery:
        delivery = self.send(topic, records)
        await self.wait(delivery)
        return delivery

"""Writes to Kafka whose acknowledgement can be awaited."""

import asyncio
import sys
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from processor.config.kafka import Kafka
from processor.diagnostics.errors import TocsinError
from processor.stream.kafka.clients import client_settings
from processor.stream.kafka.reconnecting import Producer

_POLL_SECONDS = 0.002
_LONGEST_POLL_SECONDS = 0.1
# A broker's size limit applies to a whole batch, so batches stay below any limit that one is likely to have.
_BATCH_BYTES = 120_000
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_ADVICE = dict.fromkeys(_TOO_LARGE, "raise the topic's max.message.bytes to 1048576") | dict.fromkeys(
    (KafkaError.UNSUPPORTED_COMPRESSION_TYPE, KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT),
    "try `compression.type: none` under kafka.client",
)


class ProducerRecord(NamedTuple):
    """A message to write."""

    key: bytes | None
    value: bytes | None
    partition: int = -1
    """-1 chooses by key, as Java's producer would."""
    headers: list[tuple[str, str | bytes | None]] | None = None


class WriteRefusedError(TocsinError):
    """The broker will not take a record, however often it is offered."""

    def __init__(self, topic: str, error: KafkaError) -> None:
        advice = f"; {_ADVICE[error.code()]}" if error.code() in _ADVICE else ""
        super().__init__(f"Kafka refused a write to topic {topic!r}: {error.str()}{advice}")
        self.too_large = error.code() in _TOO_LARGE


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
                batch_size=_BATCH_BYTES,
                allow_auto_create_topics=False,
                # Callers bound what is in flight, by waiting for it.
                queue_buffering_max_messages=0,
                **settings,
            )
        )
        self._too_large: dict[str, int] = {}
        """For each topic, the smallest size that it has refused."""

    def send(self, topic: str, records: Sequence[ProducerRecord]) -> Delivery:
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

    async def write(self, topic: str, records: Sequence[ProducerRecord]) -> Delivery:
        delivery = self.send(topic, records)
        await self.wait(delivery)
        return delivery

    async def write_in_order(
        self, topic: str, values: dict[int, list[bytes]], halve: Callable[[bytes], list[bytes]]
    ) -> None:
        """One value per partition at a time, so that none can overtake one that fails.

        A value that is too large is cut up by `halve`, which returns it whole if it cannot be cut.
        """
        queues = {partition: deque(own) for partition, own in values.items()}
        while queues := {partition: queue for partition, queue in queues.items() if queue}:
            for queue in queues.values():
                while len(queue[0]) >= self._too_large.get(topic, sys.maxsize):
                    queue.extendleft(reversed(halves := halve(queue.popleft())))
                    if len(halves) == 1:
                        break
            wave = [
                self.send(topic, [ProducerRecord(None, queue[0], number)]) for number, queue in queues.items()
            ]
            for queue, delivery in zip(queues.values(), wave, strict=True):
                try:
                    await self.wait(delivery)
                except WriteRefusedError as error:
                    if not error.too_large or len(halve(queue[0])) == 1:
                        raise
                    # With a margin, or each slightly smaller value would have to be refused too.
                    smaller = len(queue[0]) * 3 // 4
                    self._too_large[topic] = min(smaller, self._too_large.get(topic, smaller))
                else:
                    queue.popleft()

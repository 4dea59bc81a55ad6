"""Sends readings as flat JSON, one a message, keyed by series so that each series keeps its order."""

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message

from processor.config.kafka import Kafka
from processor.diagnostics.errors import TocsinError
from processor.engine import iso_time
from processor.model.readings import Readings
from processor.stream.kafka.clients import client_settings
from processor.stream.kafka.reconnecting import Producer

# Decoders tell an epoch's unit by its size, so only these times can go as milliseconds.
_UNAMBIGUOUS_MS = range(10**11, 10**14)


class ReadingProducer:
    """Produces readings to a source topic."""

    def __init__(self, kafka: Kafka, topic: str) -> None:
        self.sent = 0
        self._topic = topic
        self._error: KafkaError | None = None
        self._producer = Producer(
            client_settings(
                kafka,
                enable_idempotence=True,
                partitioner="murmur2_random",
                message_timeout_ms=60_000,
                delivery_report_only_error=True,
            )
            | {"on_delivery": self._note}
        )

    def send(self, readings: Readings) -> None:
        produce, encode = self._producer.produce, msgspec.json.Encoder().encode
        for series, time, value in readings:
            stamp = time if time in _UNAMBIGUOUS_MS else iso_time(time)
            body = encode({"series": series, "timestamp": stamp, "value": value})
            try:
                try:
                    produce(self._topic, body, series.encode())
                except BufferError:
                    self.flush()
                    produce(self._topic, body, series.encode())
            except KafkaException as error:
                self._note(error.args[0], None)
                break
            self.sent += 1
        self._producer.poll(0)
        self._check()

    def flush(self) -> None:
        while self._producer.flush(0.2):  # in short steps, so that Ctrl-C is heard
            self._check()
        self._check()

    def _note(self, error: KafkaError | None, message: Message | None) -> None:
        self._error = self._error or error

    def _check(self) -> None:
        if self._error is not None:
            raise TocsinError(f"cannot write to topic {self._topic!r}: {self._error.str()}")

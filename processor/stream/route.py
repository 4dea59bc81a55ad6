"""The route agent's work: decode a batch, and send its readings to their series' partitions as frames."""

import asyncio
import logging
from collections import deque
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from detectors.compiled import Ints
from detectors.spans import milliseconds
from processor.config import Config, Source
from processor.formats import create_decoder
from processor.formats.decoder import Decoded, Decoder, SourceUnavailableError
from processor.logs import Throttle
from processor.stream import births, frames
from processor.stream.batch import TopicBatch
from processor.stream.frames import Frame, Origin, Tick
from processor.stream.metrics import Metrics
from processor.stream.publisher import Publisher, Record, WriteRefusedError
from processor.stream.sources import now_ms
from processor.stream.survey import Partition
from processor.stream.topics import LARGEST_DEAD_LETTER, Topics

log = logging.getLogger(__name__)

_TRUNCATED_BYTES = 4096


class Rejection(NamedTuple):
    time_ms: int
    topic: str
    partition: int
    offset: int
    reason: str


class Router:
    def __init__(self, config: Config, topics: Topics, partitions: int, metrics: Metrics) -> None:
        self.rejections: deque[Rejection] = deque(maxlen=20)
        """The latest ones."""
        self._config, self._topics, self._partitions, self._metrics = config, topics, partitions, metrics
        self._publisher = Publisher(config.cluster, message_max_bytes=LARGEST_DEAD_LETTER)
        self._decoders = self._new_decoders()
        self._warnings = Throttle(log)

    async def route(self, work: TopicBatch | Tick) -> bool:
        """True once the broker has acknowledged everything; False if the batch must be offered again."""
        if isinstance(work, Tick):
            tick = frames.encode_tick(work)
            await self._send({target: [tick] for target in range(self._partitions)})
            return True
        source = self._topics.source_of(work.topic)
        assert source is not None
        sent, decode = now_ms(), self._decoders[source].decode
        try:
            waits = source.schema_registry is not None
            decoded = await asyncio.to_thread(decode, work.messages) if waits else decode(work.messages)
        except SourceUnavailableError as error:
            self._warnings.warn(work.topic, "topic %r is paused: %s", work.topic, error)
            return False
        if len(decoded.readings):
            parts = frames.split(_whole_frame(work, source, decoded, sent), self._partitions)
            await self._send({target: frames.encode(part) for target, part in parts})
        if decoded.rejected:
            await self._reject(work, decoded.rejected)
        if decoded.lessons and self._topics.births:
            await self._publisher.write(self._topics.births, births.to_records(source, work, decoded.lessons))
        self._metrics.messages.inc(len(work.messages))
        for reason, count in decoded.skipped.items():
            self._metrics.skipped.labels(reason).inc(count)
        return True

    def recall_births(self, resumes: dict[Partition, int]) -> None:
        """Teach new decoders what they had learnt by the offsets at which reading resumes."""
        if self._topics.births and resumes:
            self._decoders = self._new_decoders()
            births.recall(self._config.cluster, self._topics, resumes, self._decoders)

    def _new_decoders(self) -> dict[Source, Decoder]:
        return {source: create_decoder(source, self._config.cluster.tls) for source in self._config.sources}

    async def _send(self, messages: dict[int, list[bytes]]) -> None:
        """One frame per partition at a time, so that none can overtake one that fails."""
        for wave in zip_longest(*messages.values()):
            records = [
                Record(None, frame, target) for target, frame in zip(messages, wave, strict=True) if frame
            ]
            await self._publisher.write(self._topics.frames, records)

    async def _reject(self, batch: TopicBatch, rejected: list[tuple[int, str]]) -> None:
        letters = [_dead_letter(batch.messages[index], reason) for index, reason in rejected]
        deliveries = [self._publisher.send(self._topics.dead_letters, [letter]) for letter in letters]
        for letter, delivery in zip(letters, deliveries, strict=True):
            try:
                await self._publisher.wait(delivery)
            except WriteRefusedError as error:
                if not error.too_large:
                    raise
                await self._write_large(letter)
        self._metrics.rejected.inc(len(rejected))
        for index, reason in rejected:
            place = (batch.topic, batch.partitions[batch.partition[index]], int(batch.offsets[index]))
            self.rejections.append(Rejection(now_ms(), *place, reason))
            self._warnings.warn(
                "rejected", "rejected a message (topic %r, partition %d, offset %d): %s", *place, reason
            )

    async def _write_large(self, letter: Record) -> None:
        """Alone, in case a neighbour was the large one; else cut short. Its headers lead to the original."""
        try:
            await self._publisher.write(self._topics.dead_letters, [letter])
        except WriteRefusedError:
            key, value = (part and part[:_TRUNCATED_BYTES] for part in letter[:2])
            ours = [header for header in letter.headers or () if header[0].startswith("tocsin.")][-4:]
            await self._publisher.write(
                self._topics.dead_letters, [Record(key, value, headers=[*ours, ("tocsin.truncated", "true")])]
            )


def _whole_frame(batch: TopicBatch, source: Source, decoded: Decoded, sent: int) -> Frame:
    hold_ms = milliseconds(source.reorder) if source.reorder else 0
    origins = [Origin(batch.topic, partition, batch.topic_id, hold_ms) for partition in batch.partitions]
    positions = (batch.offsets[decoded.message] << frames.INDEX_BITS) + _index_in_message(decoded.message)
    return Frame(sent, decoded.readings, origins, batch.partition[decoded.message], positions)


def _index_in_message(message: Ints) -> Ints:
    counts = np.bincount(message)
    return np.arange(len(message)) - (np.cumsum(counts) - counts)[message]


def _dead_letter(message: Message, reason: str) -> Record:
    try:
        headers = list(message.headers() or ())
    except (UnicodeError, SystemError):  # a header's name is not UTF-8
        headers = []
    origin = {
        "topic": message.topic(),
        "partition": message.partition(),
        "offset": message.offset(),
        "reason": reason,
    }
    headers += [(f"tocsin.{name}", str(value).encode(errors="replace")) for name, value in origin.items()]
    return Record(message.key(), message.value(), headers=headers)  # type: ignore[arg-type]

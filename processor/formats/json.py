"""Plain JSON: flat readings, wide rows, arrays of either, bare numbers, and Kafka Connect's envelope."""

from collections.abc import Iterable, Sequence
from typing import Any

from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.base import kafka_time
from processor.formats.collector import Collector
from processor.formats.connect import key_name, unwrap
from processor.formats.decoder import Decoded, Message
from processor.formats.json_bulk import BulkReader
from processor.formats.records import RecordReader
from processor.formats.text import DocumentDecoder


class JsonDecoder(DocumentDecoder):
    def __init__(self, source: Source, tls: Tls | None = None) -> None:
        super().__init__(source)
        self._records = RecordReader(source.paths, self.time)
        self._bulk = BulkReader(self._records.layout, source.time_format, self.time)

    @staticmethod
    def fits_document(document: Any) -> bool:
        return True

    def decode(self, messages: Sequence[Message]) -> Decoded:
        return self._bulk.scan(messages, self.source.prefix) or super().decode(messages)

    def read_in_bulk(self, messages: Sequence[Message], out: Collector) -> Iterable[int]:
        return self._bulk.read(messages, out)

    def read_document(self, document: Any, message: Message, out: Collector) -> None:
        self._records.read(unwrap(document), key_name(message.key()), kafka_time(message), out)

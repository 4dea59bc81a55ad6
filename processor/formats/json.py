"""Plain JSON: flat readings, wide rows, arrays of either, bare numbers, and the usual envelopes."""

from collections.abc import Iterable, Sequence
from typing import Any

from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.collector import Collector
from processor.formats.connect import key_name, unwrap
from processor.formats.decoder import Decoded, Message
from processor.formats.json_bulk import BulkReader
from processor.formats.records import RecordReader
from processor.formats.text import DocumentDecoder


class JsonDecoder(DocumentDecoder):
    """The `json` format."""

    def __init__(self, source: Source, tls: Tls | None = None) -> None:
        super().__init__(source)
        self.records = RecordReader(source.paths, self.time)
        self._bulk = BulkReader(self.records.layout, source, self.certain_time)

    @staticmethod
    def fits_document(document: Any) -> bool:
        return True

    def decode(self, messages: Sequence[Message]) -> Decoded:
        scanned = None if self.records.observer else self._bulk.scan(messages, self.source.prefix)
        return scanned or super().decode(messages)

    def read_in_bulk(self, messages: Sequence[Message], out: Collector) -> Iterable[int]:
        return range(len(messages)) if self.records.observer else self._bulk.read(messages, out)

    def read_document(self, document: Any, message: Message, out: Collector) -> None:
        self.records.read(unwrap(document), message, key_name(message.key()), out)

    def read_lines(self, documents: list[Any], message: Message, out: Collector) -> None:
        lines = [line if type(line) is list else [line] for line in map(unwrap, documents)]
        self.read_document([record for line in lines for record in line], message, out)

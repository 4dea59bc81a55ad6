"""Avro in the Schema Registry's wire format: a zero byte, the schema's id, then the record."""

import math
import time
from io import BytesIO
from typing import Any

from fastavro import schemaless_reader

from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.avro_registry import RegistryClient
from processor.formats.avro_schema import prepare_schema
from processor.formats.base import FormatDecoder, kafka_time
from processor.formats.collector import Collector, RejectedError
from processor.formats.connect import document_name, key_name, unwrap
from processor.formats.decoder import Message
from processor.formats.records import RecordReader

_PREFIX = 5
_MOST_SCHEMAS = 1000
_ASK_AGAIN_AFTER_S = 30  # a replica of the registry may learn of a schema late


class AvroDecoder(FormatDecoder):
    def __init__(self, source: Source, tls: Tls | None = None) -> None:
        super().__init__(source)
        assert source.schema_registry is not None
        self._registry = RegistryClient(source.schema_registry, tls)
        self._records = RecordReader(source.paths, self.time)
        self._schemas: dict[int, Any] = {}
        self._refusals: dict[int, tuple[float, str]] = {}

    @classmethod
    def fits(cls, body: bytes, message: Message) -> bool:
        return _is_framed(body)

    def read(self, body: bytes, message: Message, out: Collector) -> None:
        if not _is_framed(body):
            raise RejectedError("not Schema Registry Avro: expected a zero byte and a four-byte schema id")
        self._records.read(unwrap(self._datum(body)), self._key_name(message.key()), kafka_time(message), out)

    def _key_name(self, key: bytes | None) -> str:
        if not key or not _is_framed(key):
            return key_name(key)
        try:
            return document_name(self._datum(key))
        except RejectedError:
            return ""

    def _datum(self, framed: bytes) -> Any:
        schema_id = int.from_bytes(framed[1:_PREFIX])
        schema = self._schemas.get(schema_id) or self._fetch(schema_id)
        stream = BytesIO(framed)
        stream.seek(_PREFIX)
        try:
            wrapper: Any = schemaless_reader(stream, schema)
        except (EOFError, ValueError, IndexError, OverflowError):
            raise RejectedError(f"the body is cut short or does not fit schema {schema_id}") from None
        if stream.tell() < len(framed):
            raise RejectedError(f"the body is longer than a record of schema {schema_id}")
        return wrapper["datum"]

    def _fetch(self, schema_id: int) -> Any:
        expiry, reason = self._refusals.get(schema_id, (-math.inf, ""))
        if time.monotonic() < expiry:
            raise RejectedError(reason)
        try:
            schema = prepare_schema(self._registry.schemas(schema_id))
        except RejectedError as error:
            reason = f"cannot use schema {schema_id}: {error}"
            _remember(self._refusals, schema_id, (time.monotonic() + _ASK_AGAIN_AFTER_S, reason))
            raise RejectedError(reason) from None
        _remember(self._schemas, schema_id, schema)
        return schema


def _is_framed(data: bytes) -> bool:
    """Ids are positive 32-bit integers."""
    return len(data) >= _PREFIX and data[0] == 0 and data[1] < 0x80


def _remember(cache: dict[int, Any], schema_id: int, entry: Any) -> None:
    cache[schema_id] = entry
    if len(cache) > _MOST_SCHEMAS:
        del cache[next(iter(cache))]

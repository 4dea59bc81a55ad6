"""Telegraf's JSON: one metric, or a batch under `metrics`."""

from functools import lru_cache
from typing import Any

from processor.formats.base import kafka_time
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Message
from processor.formats.metrics import add_fields, read_head
from processor.formats.text import DocumentDecoder
from processor.formats.values import MALFORMED, to_name

_LONGEST_CACHED = 512


class TelegrafDecoder(DocumentDecoder):
    @staticmethod
    def fits_document(document: Any) -> bool:
        return any(_is_metric(metric) and "name" in metric for metric in _metrics(document) or ())

    def read_document(self, document: Any, message: Message, out: Collector) -> None:
        metrics = _metrics(document)
        if metrics is None:
            raise RejectedError(
                "not Telegraf JSON: expected an object with fields, or with an array of metrics"
            )
        sent = kafka_time(message)
        for metric in metrics:
            if not _is_metric(metric):
                out.skip(MALFORMED)
                continue
            name, tags = metric.get("name"), metric.get("tags") or {}
            try:
                # Joining is the quickest test that all is text, which alone is safe as a key: 1 equals true.
                short = len("".join([name, *tags, *tags.values()])) <= _LONGEST_CACHED
            except TypeError:
                short = False
            start, good = (_cached_head if short else _head)(name, *tags.items())
            add_fields(start, good, metric["fields"], self.time(metric.get("timestamp"), sent), out)


def _head(name: Any, *tags: tuple[str, Any]) -> tuple[str, bool]:
    return read_head(to_name(name), [(tag, to_name(value)) for tag, value in tags])


_cached_head = lru_cache(maxsize=2**16)(_head)


def _metrics(document: Any) -> list[Any] | None:
    if _is_metric(document):
        return [document]
    batch = document.get("metrics") if type(document) is dict else None
    return batch if type(batch) is list else None


def _is_metric(entry: Any) -> bool:
    return type(entry) is dict and type(entry.get("fields")) is dict and type(entry.get("tags") or {}) is dict

"""Telegraf's JSON: one metric, or a batch under `metrics`."""

from typing import Any

from processor.formats.base import kafka_time
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Message
from processor.formats.metrics import add_fields, metric_stem
from processor.formats.text import DocumentDecoder
from processor.formats.values import MALFORMED, to_name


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
            tags = [(tag, to_name(value)) for tag, value in (metric.get("tags") or {}).items()]
            start = metric_stem(to_name(metric.get("name")), tags)
            add_fields(start, metric["fields"], self.time(metric.get("timestamp"), sent), out)


def _metrics(document: Any) -> list[Any] | None:
    if _is_metric(document):
        return [document]
    batch = document.get("metrics") if type(document) is dict else None
    return batch if type(batch) is list else None


def _is_metric(entry: Any) -> bool:
    return type(entry) is dict and type(entry.get("fields")) is dict and type(entry.get("tags") or {}) is dict

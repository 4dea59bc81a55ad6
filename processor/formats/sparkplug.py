"""Sparkplug B, bridged from MQTT with the MQTT topic as the Kafka key."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from processor.config.security import Tls
from processor.config.source import Source
from processor.formats.base import FormatDecoder, kafka_time
from processor.formats.collector import Collector, RejectedError
from processor.formats.decoder import Decoded, Message
from processor.formats.sparkplug_births import Birth, Births, Declared
from processor.formats.sparkplug_payload import parse_payload
from processor.formats.text import trim
from processor.formats.values import UNKNOWN_ALIAS, UNNAMED, join
from processor.readings import LONGEST_SERIES_NAME
from processor.times import epoch_ms

_ID = r"[^/]{1,1024}"
_TOPIC = re.compile(
    rf"spBv1\.0/(?P<group>{_ID})/(?:N|(?P<of_device>D))(?P<type>BIRTH|DATA|DEATH|CMD)/(?P<node>{_ID})"
    rf"(?(of_device)/(?P<device>{_ID}))|(?:spBv1\.0/)?STATE/{_ID}"
)
_CONTROLS = ("Node Control/", "Device Control/")
_INTEGER_BITS = {1: 8, 2: 16, 3: 32, 4: 64, 5: 8, 6: 16, 7: 32, 8: 64}
_LAST_SIGNED, _LAST_NUMERIC = 4, 11
_INTEGER_FIELD_BITS = {"int_value": 32, "long_value": 64}
_UNBORN = Birth([])


class SparkplugDecoder(FormatDecoder):
    def __init__(self, source: Source, tls: Tls | None = None) -> None:
        super().__init__(source)
        self._births = Births()

    @classmethod
    def fits(cls, body: bytes, message: Message) -> bool:
        topic = _topic(message)
        return topic is not None and not (topic["type"] and trim(body).startswith((b"{", b"[")))

    def decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = super().decode(messages)
        decoded.lessons.extend(self._births.take_lessons())
        return decoded

    def recall(self, key: str, lesson: bytes) -> None:
        self._births.recall(key, lesson)

    def read(self, body: bytes, message: Message, out: Collector) -> None:
        topic = _topic(message)
        if topic is None:
            raise RejectedError("the key is not a Sparkplug topic: spBv1.0/group/type/node[/device]")
        if topic["type"] not in ("BIRTH", "DATA"):
            return
        node, device = f"{topic['group']}/{topic['node']}", topic["device"] or ""
        payload = parse_payload(body)
        out.expect(len(payload.metrics))
        if topic["type"] == "BIRTH":
            self._births.learn(node, device, list(_declared(payload.metrics, "")), out.index)
        sent = epoch_ms(payload.timestamp) if payload.timestamp else kafka_time(message)
        birth = self._births.of(node, device) or _UNBORN
        _add_metrics(payload.metrics, birth, f"{node}/{device}/" if device else node + "/", sent, out)


def _add_metrics(
    metrics: Any,
    birth: Birth,
    start: str,
    sent: int | None,
    out: Collector,
    template: str = "",
    historical: bool = False,
) -> None:
    """`template` is the name of the instance whose members these are."""
    for metric in metrics:
        if metric.name:
            name = _name(metric, template)
            datatype = birth.datatypes.get(name, 0)
        elif not metric.HasField("alias"):
            name = ""
        elif known := birth.by_alias.get(metric.alias):
            name, datatype = known
        else:
            out.skip(UNKNOWN_ALIAS)
            continue
        if not name:
            out.skip(UNNAMED)
        elif name != "bdSeq" and not name.startswith(_CONTROLS):
            stamp, field = metric.timestamp, metric.WhichOneof("value")
            time = sent if not stamp else stamp if 10**11 <= stamp < 10**14 else epoch_ms(stamp)
            stored = historical or metric.is_historical
            if field != "template_value":
                add = out.add_historical if stored else out.add
                add(start + name, time, _value(metric, field, metric.datatype or datatype), _is_good(metric))
            elif not metric.template_value.is_definition:
                _add_metrics(metric.template_value.metrics, birth, start, time, out, name, stored)


def _declared(metrics: Any, template: str) -> Iterator[Declared]:
    for metric in metrics:
        if (name := _name(metric, template)) and not metric.template_value.is_definition:
            yield name, metric.alias if metric.HasField("alias") else None, metric.datatype
            yield from _declared(metric.template_value.metrics, name)


def _topic(message: Message) -> re.Match[str] | None:
    try:
        return _TOPIC.fullmatch(trim(message.key() or b"").decode())
    except UnicodeDecodeError:
        return None


def _name(metric: Any, template: str) -> str:
    try:
        name = metric.name.decode()
    except UnicodeDecodeError:
        return ""
    return name and join(template, name) if template or len(name) > LONGEST_SERIES_NAME else name


def _value(metric: Any, field: str | None, datatype: int) -> float | None:
    if field is None or metric.is_null or datatype > _LAST_NUMERIC:
        return None
    value = getattr(metric, field)
    if field not in _INTEGER_FIELD_BITS:
        return value
    if bits := _INTEGER_BITS.get(datatype):
        value &= (1 << bits) - 1
        return value - (1 << bits) if datatype <= _LAST_SIGNED and value >> (bits - 1) else value
    # With no datatype, a top bit that is set may be a sign or a magnitude.
    return None if value >> (_INTEGER_FIELD_BITS[field] - 1) else value


def _is_good(metric: Any) -> bool:
    if metric.HasField("properties"):
        for key, quality in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key == b"Quality" and (field := quality.WhichOneof("value")):
                return 192 <= getattr(quality, field) <= 255
    return True

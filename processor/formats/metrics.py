"""A Telegraf metric, which line protocol and Telegraf's JSON both carry."""

import re
from collections.abc import Iterable
from typing import Any

from processor.formats.collector import Collector
from processor.formats.values import is_good, is_good_status, stem

_STATUS_CODE = re.compile(r"\(0x([0-9a-fA-F]{1,8})\)\s*$")


def metric_stem(measurement: str, tags: Iterable[tuple[str, str]]) -> str:
    return stem(measurement, *map("=".join, sorted(tags)))


def add_fields(start: str, fields: dict[str, Any], time: int | None, out: Collector) -> None:
    quality = fields.pop("Quality", fields.pop("quality", None))
    code = _STATUS_CODE.search(quality) if type(quality) is str else None
    good = is_good_status(int(code[1], 16)) if code else is_good(quality)
    for field, value in fields.items():
        out.add(start + field if field else start[:-1], time, value, good)

"""Lengths as users write them: `5m` is a duration, a bare `300` counts readings."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

_UNIT_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_PART = re.compile(r"\s*([0-9]+(?:\.[0-9]+)?)\s*(ms|min|[smhdw])")
_LONGEST_MS = 100 * 366 * _UNIT_MS["d"]
_MOST_READINGS = 10**15


def milliseconds(duration: timedelta) -> int:
    return duration // timedelta(milliseconds=1)


def parse_duration(written: object) -> timedelta:
    """Read `250ms`, `5s`, `1.5h`, `1h30m`, `30d` or `2w`."""
    if isinstance(written, timedelta):
        total = float(milliseconds(written))
    elif isinstance(written, str) and written.strip() and not _PART.sub("", written).strip():
        total = sum(float(n) * _UNIT_MS[unit.removesuffix("in")] for n, unit in _PART.findall(written))
    else:
        raise ValueError(f"{written!r} is not a duration such as 30s, 5m, 2h or 7d")
    if not 0 <= total <= _LONGEST_MS:
        raise ValueError(f"{written!r} is not between zero and 100 years")
    return timedelta(milliseconds=round(total))


def parse_span(written: object) -> int | timedelta:
    """Read a whole number of readings, or a duration."""
    try:
        count = float(str(written))
    except ValueError:
        return parse_duration(written)
    if not (0 <= count <= _MOST_READINGS and count.is_integer()):
        raise ValueError(f"{written!r} is neither a whole number of readings nor a duration such as 5m")
    return int(count)


def format_duration(duration: timedelta) -> str:
    """The shortest exact spelling in one unit, which `parse_duration` reads back."""
    total = milliseconds(duration)
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if total % _UNIT_MS[unit] == 0)
    return f"{total // _UNIT_MS[unit]}{unit}" if total else "0s"


def format_span(span: int | timedelta) -> int | str:
    return format_duration(span) if isinstance(span, timedelta) else span


Duration = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(format_duration)]
Span = Annotated[int | timedelta, PlainValidator(parse_span), PlainSerializer(format_span)]

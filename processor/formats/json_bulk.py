"""The fast path for JSON: many flat readings with the same members, decoded into columns.

A few messages of the batch show which members its records have. A strict struct is made for exactly those,
so whatever it accepts means the same as it does to `RecordReader`, and all else is left to that.
"""

import struct
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from processor.config.source import Source
from processor.formats.base import kafka_time
from processor.formats.collector import Collector, Columns, RejectedError, take
from processor.formats.connect import key_name
from processor.formats.decoder import MOST_READINGS_PER_MESSAGE, Decoded, Message
from processor.formats.json_scan import scan
from processor.formats.limits import MOST_BYTES
from processor.formats.paths import Layout
from processor.formats.quality import is_good, judge
from processor.formats.roles import (
    LABEL_SETS,
    USUAL_NAMES,
    RandomId,
    find_roles,
    kind_of_text,
    may_identify,
    roles_of,
    word_of,
)
from processor.formats.text import opened, parse_json
from processor.formats.values import is_marker, to_number
from processor.readings import BAD_QUALITY, LONGEST_SERIES_NAME, Readings
from processor.times import EPOCH_UNITS, could_be_compact, epochs_ms
from processor.vocabulary import HEADERS

# A record and its comma take at least 8 bytes, so a body of this size is within every limit.
_LARGEST_BODY = min(MOST_BYTES, 8 * MOST_READINGS_PER_MESSAGE)
_SMALLEST_SCAN = 4096
_SAMPLES = 4
_MOST_MEMBERS = 32
_LONGEST_MEMBER = 100

_Scalar = float | int | str | bool | None
_Ignored = _Scalar | list[_Scalar] | dict[str, _Scalar]
_Id = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Shape(NamedTuple):
    """The members of a flat record."""

    batched: bool
    numbered: bool
    """The series is named by an integer."""
    series: str | None
    time: str | None
    quality: str | None
    value: str
    ignored: tuple[str, ...]
    identifying: tuple[str, ...]
    """The ignored members that may show records of one name to be of different sensors."""
    scalars: tuple[str, ...]
    """The ignored members that, as objects, could hold the device or the time."""


class BulkReader:
    """Reads the flat records of a batch."""

    def __init__(self, layout: Layout, source: Source, time: Callable[[object], int | None]) -> None:
        self._layout, self._time_format, self._no_data, self._time = (
            layout,
            source.time_format,
            source.no_data,
            time,
        )
        given = [path for path in (*layout.series, layout.time, layout.quality, layout.value) if path]
        self._usable = (
            not (layout.records or layout.uses_message)
            and len(layout.series) <= 1
            and len(set(given)) == len(given) == sum(map(len, given))
        )

    def scan(self, messages: Sequence[Message], prefix: str) -> Decoded | None:
        """The whole batch at once, if all of it has the plainest shape and it is large enough to gain."""
        if not (messages and self._usable and (self._time_format or "s") in EPOCH_UNITS):
            return None
        first = messages[0].value() or b""
        shape = (
            self._shape_of(first)
            if len(first) <= _LARGEST_BODY and len(first) * len(messages) >= _SMALLEST_SCAN
            else None
        )
        if not (shape and shape.series and shape.time) or shape.numbered or shape.quality or shape.ignored:
            return None
        bodies = [message.value() or b"" for message in messages]
        members = (shape.series, shape.time, shape.value)
        if not (found := scan(bodies, members, LONGEST_SERIES_NAME - len(prefix), _LARGEST_BODY)):
            return None
        times, readable = self._epochs(found.times)
        if not (readable.all() and np.isfinite(found.values).all()):
            return None
        if self._no_data and is_marker(found.values, self._no_data).any():
            return None
        names = list(map(prefix.__add__, found.names)) if prefix else found.names
        return Decoded(Readings(names, found.series, times, found.values), found.message, Counter(), [], [])

    def read(self, messages: Sequence[Message], out: Collector) -> list[int]:
        """Returns the indexes of the messages that it did not take."""
        left = np.arange(len(messages))
        if not self._usable:
            return left.tolist()
        bodies = [message.value() or b"" for message in messages]
        if max(map(len, bodies), default=0) > _LARGEST_BODY:
            bodies = [body if len(body) <= _LARGEST_BODY else b"" for body in bodies]
        tried: set[Shape | None] = {None}
        for sample in range(_SAMPLES):
            if not bodies:
                break
            shape = self._shape_of(bodies[len(bodies) * sample // _SAMPLES])
            if shape is None or shape in tried:
                continue
            tried.add(shape)
            refused = self._read_shape(shape, bodies, left, messages, out)
            bodies, left = [bodies[position] for position in refused], left[refused]
        return left.tolist()

    def _shape_of(self, body: bytes) -> Shape | None:
        try:
            document = parse_json(body)
        except RejectedError:
            return None
        batched = type(document) is list and bool(document)
        record = document[0] if batched else document
        if type(record) is not dict or len(record) > _MOST_MEMBERS or record.keys() == {"schema", "payload"}:
            return None
        layout, roles = self._layout, roles_of(record, self._layout.claimed)
        series, time, quality, value = (
            next((str(member) for member in given or usual if member in record), None)
            for given, usual in (
                (layout.series and layout.series[0], roles.names),
                (layout.time, roles.times),
                (layout.quality, dict(roles.qualities)),
                (layout.value, ("value",)),
            )
        )
        if value is None or (not layout.value and value in layout.claimed) or not all(map(_is_plain, record)):
            return None
        ignored = tuple(sorted(record.keys() - {series, time, quality, value}))
        identifying = () if layout.series else tuple(member for member in ignored if may_identify(member))
        # Whatever else could hold the time, the quality or the name needs a look at each record.
        if not layout.time and roles.other_times and (time is None or type(record[time]) is str):
            return None
        if not layout.quality and len(roles.qualities) > 1:
            return None
        if not layout.series and not _always_names(series, record, identifying):
            return None
        complete = not batched and time is not None and series not in (None, "id")
        scalars = (
            ()
            if complete or layout.time
            else tuple(member for member in ignored if word_of(member) in HEADERS)
        )
        numbered = type(record.get(series)) is int
        return Shape(batched, numbered, series, time, quality, value, ignored, identifying, scalars)

    def _read_shape(
        self,
        shape: Shape,
        bodies: list[bytes],
        indexes: NDArray[np.int64],
        messages: Sequence[Message],
        out: Collector,
    ) -> list[int]:
        """Returns the positions in `bodies` that do not have this shape."""
        keys: list[str] = []
        if shape.series is None:
            keys = _each_distinct(key_name, [messages[index].key() for index in indexes.tolist()])
            bodies = [
                body if 0 < len(key) <= out.longest_name else b""
                for body, key in zip(bodies, keys, strict=True)
            ]
        records, refused = _decode_all(_decoder(shape, out.longest_name), bodies)
        positions = np.delete(np.arange(len(bodies)), refused)
        if shape.batched:
            positions = np.repeat(positions, list(map(len, records)))
            records = list(chain.from_iterable(records))
        origins = indexes[positions]

        if shape.series is None:
            names = list(map(keys.__getitem__, positions.tolist()))
        else:
            names = [record.series for record in records]
            names = list(map(str, names)) if shape.numbered else names
        if shape.time is None:
            times, timed = _times([kafka_time(messages[index]) for index in origins.tolist()])
        else:
            times, timed = self._read_times([record.time for record in records])
        flags = np.zeros(len(records), np.uint8)
        if shape.quality is not None:
            flags[self._bad([record.quality for record in records], shape)] = BAD_QUALITY
        values = _read_values([record.value for record in records])
        columns = Columns(names, origins, times, values, flags)

        doubtful = ~timed if shape.time else np.zeros(len(records), bool)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            doubtful[row] |= opened(records[row].value) is not records[row].value
        doubtful[_contested(shape, records, names)] = True
        if doubtful.any():
            kept = np.flatnonzero(~np.isin(positions, positions[doubtful]))
            columns, timed = take(columns, kept), timed[kept]
            refused = sorted({*refused, *positions[doubtful].tolist()})
        out.add_columns(columns, timed)
        return refused

    def _bad(self, written: list[Any], shape: Shape) -> NDArray[np.bool_]:
        word = word_of(shape.quality or "")

        def is_bad(quality: Any) -> bool:
            if self._layout.quality:
                return not is_good(quality)
            return judge(word, quality, beside=(shape.value, *shape.ignored)) is False

        if 1 in written and {int, float} & set(map(type, written)):  # 1 and true are one key in a dict
            return np.fromiter(map(is_bad, written), bool, len(written))
        return np.array(_each_distinct(is_bad, written), bool)

    def _epochs(self, numbers: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Digits such as 20260302080000 count as unreadable, which leaves them to the general path."""
        times, readable = epochs_ms(numbers, self._time_format)
        if self._time_format is None and len(numbers) and numbers.max() >= 10**13:
            readable &= ~could_be_compact(numbers)
        return times, readable

    def _read_times(self, written: list[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        if self._time_format is None or self._time_format in EPOCH_UNITS:
            try:
                return self._epochs(_pack("q", written))
            except struct.error:
                if set(map(type, written)) == {float}:
                    return self._epochs(np.array(written))
            return _times(_each_distinct(self._time, written))
        # To a pattern 1 and 1.0 differ, though they are one key in a dict.
        return _times(_each_distinct(self._time, list(map(str, written))))


def _always_names(series: str | None, record: dict[str, Any], identifying: tuple[str, ...]) -> bool:
    """Whether this member, or without one the key, names every record that has these members."""
    usual = [member for member in USUAL_NAMES if member in record]
    if series != next(iter(usual), None) or (series is None and "id" in map(word_of, identifying)):
        return False
    if series != "id" or not identifying:
        return True
    # An `id` that could number the rows gives way to other names.
    kinds: dict[str, type] = dict.fromkeys(identifying, str)
    if type(record["id"]) is str:
        return True
    return find_roles(record, kinds | {"id": int}).names[:1] == ("id",)


def _contested(shape: Shape, records: list[Any], names: list[str]) -> list[int]:
    """The rows whose name the identifying members may change."""
    if not (shape.identifying and records):
        return []
    fields = {member: attrgetter(f"ignored{shape.ignored.index(member)}") for member in shape.identifying}
    doubted: set[str] = set()
    if shape.series == "id" and not shape.numbered:
        doubted |= {name for name in set(names) if kind_of_text(name) is RandomId}
    for member, field in fields.items():
        if shape.batched or member in LABEL_SETS:
            column = list(map(field, records))
            if set(map(type, column)) != {str}:
                column = list(map(repr, column))
                doubted |= {name for name, text in zip(names, column, strict=True) if "__name__" in text}
            last = dict(zip(names, column, strict=True)) if shape.batched else {}
            if last and list(map(last.__getitem__, names)) != column:
                doubted |= {name for name, text in zip(names, column, strict=True) if last[name] != text}
    return [row for row, name in enumerate(names) if name in doubted] if doubted else []


def _is_plain(member: str) -> bool:
    """Whether a struct's field can have this name."""
    return 0 < len(member) <= _LONGEST_MEMBER and member.isprintable() and not {'"', "\\"} & set(member)


@lru_cache(maxsize=64)
def _decoder(shape: Shape, longest_name: int) -> Callable[[bytes], Any]:
    name = Annotated[str, msgspec.Meta(min_length=1, max_length=longest_name)]
    # A null time or quality would pass the turn to a later member, so those are left to the general path.
    parts: list[tuple[str, str | None, Any]] = [
        ("series", shape.series, _Id if shape.numbered else name),
        ("time", shape.time, int | float | str),
        ("quality", shape.quality, int | float | str | bool),
        ("value", shape.value, float | str | bool | None),
    ]
    fields: list[Any] = [(field, kind) for field, member, kind in parts if member]
    fields += [
        (f"ignored{number}", _Scalar if member in shape.scalars else _Ignored, None)
        for number, member in enumerate(shape.ignored)
    ]
    members = [member for _, member, _ in parts if member] + list(shape.ignored)
    rename = {field[0]: member for field, member in zip(fields, members, strict=True)}
    record: Any = msgspec.defstruct("Record", fields, rename=rename, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(list[record] if shape.batched else record).decode


def _decode_all(decode: Callable[[bytes], Any], bodies: list[bytes]) -> tuple[list[Any], list[int]]:
    decoded: list[Any] = []
    refused: list[int] = []
    remaining = map(decode, bodies)
    while True:
        try:
            decoded.extend(remaining)  # keeps what came before a failure, and carries on after it
        except (msgspec.DecodeError, UnicodeError):
            refused.append(len(decoded) + len(refused))
        else:
            return decoded, refused


def _each_distinct(convert: Callable[[Any], Any], column: list[Any]) -> list[Any]:
    converted = {item: convert(item) for item in set(column)}
    return list(map(converted.__getitem__, column))


def _pack(code: str, numbers: list[Any]) -> NDArray[Any]:
    """Quicker than numpy's own conversion, and raises `struct.error` where that would parse or truncate."""
    packed = np.empty(len(numbers), code)
    struct.Struct(f"{len(numbers)}{code}").pack_into(packed.data, 0, *numbers)
    return packed


def _times(times: list[int | None]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    exact = np.array(times, np.float64)  # None becomes NaN, and every legal time fits a float
    timed = ~np.isnan(exact)
    return np.where(timed, exact, 0).astype(np.int64), timed


def _read_values(written: list[Any]) -> NDArray[np.float64]:
    try:
        return _pack("d", written)
    except struct.error:
        return np.array([value if type(value) is float else to_number(value) for value in written])

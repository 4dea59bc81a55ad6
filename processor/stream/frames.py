"""What travels on the frames topic: a version byte, then MessagePack whose columns are raw arrays."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors import StateError
from detectors.compiled import Ints
from processor.readings import Readings, factorise

FRAME_VERSION = 1
MOST_FRAME_BYTES = 950_000
INDEX_BITS = 20
"""A reading's source position is its message's offset, shifted by this, plus its index in the message."""

_T = TypeVar("_T")
_COLUMN_TYPES = ("<u4", "<u4", "<i8", "<i8", "<f8")


class Origin(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A source partition."""

    topic: str
    partition: int
    topic_id: str
    """Tells a re-created topic from its namesake. Old brokers give every topic the same one."""
    hold_ms: int


class Tick(msgspec.Struct, array_like=True, tag=1):
    """The only way that time passes for the engine, so that a replay repeats it."""

    sent: int
    sources: dict[str, int]
    """The partition count of every source topic."""
    forwarded: list[tuple[str, int, int]]
    """(topic, partition, time): all that the partition held at that time is in earlier frames."""


class _Packed(msgspec.Struct, array_like=True, tag=0):
    sent: int
    names: list[str]
    origins: list[Origin]
    columns: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Frame:
    sent: int
    readings: Readings
    origins: list[Origin]
    origin: Ints
    """For each reading, an index into `origins`."""
    positions: Ints

    def take(self, which: NDArray[np.bool_] | slice) -> "Frame":
        return Frame(
            self.sent, self.readings.take(which), self.origins, self.origin[which], self.positions[which]
        )


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Packed | Tick).decode
_VERSION_BYTE = bytes([FRAME_VERSION])


def partition_of(series: str, partitions: int) -> int:
    """Fixed for ever: it decides where a series' state is kept."""
    return zlib.crc32(series.encode()) % partitions


def join(parts: list[Frame]) -> Frame:
    if len(parts) == 1:
        return parts[0]
    names, series = _merged([(part.readings.names, part.readings.series) for part in parts])
    origins, origin = _merged([(part.origins, part.origin) for part in parts])
    columns = [(part.readings.times, part.readings.values, part.positions) for part in parts]
    times, values, positions = map(np.concatenate, zip(*columns, strict=True))
    return Frame(parts[0].sent, Readings(names, series, times, values), origins, origin, positions)


def _merged(parts: list[tuple[list[_T], Ints]]) -> tuple[list[_T], Ints]:
    """One list of distinct items, and indexes into it, from several such pairs."""
    items, codes = factorise(list(chain.from_iterable(own for own, _ in parts)))
    starts = accumulate((len(own) for own, _ in parts), initial=0)
    return items, np.concatenate(
        [codes[start:][index] for (_, index), start in zip(parts, starts, strict=False)]
    )


def split(frame: Frame, partitions: int) -> Iterator[tuple[int, Frame]]:
    """One frame for each partition that gets any readings, each in the original order."""
    readings = frame.readings
    hashes = np.fromiter(map(zlib.crc32, map(str.encode, readings.names)), np.int64, len(readings.names))
    name_targets = (hashes % partitions).astype(np.uint16)
    name_order, name_ends = _group(name_targets, partitions)
    rank = np.empty(len(name_order), np.int64)
    rank[name_order] = np.arange(len(name_order))
    names = list(map(readings.names.__getitem__, name_order.tolist()))

    order, ends = _group(name_targets[readings.series], partitions)
    series, times, values = rank[readings.series[order]], readings.times[order], readings.values[order]
    origin, positions = frame.origin[order], frame.positions[order]
    for target, (start, end) in enumerate(pairwise(ends)):
        if end > start:
            first, part = name_ends[target], slice(start, end)
            own = Readings(
                names[first : name_ends[target + 1]], series[part] - first, times[part], values[part]
            )
            yield target, Frame(frame.sent, own, frame.origins, origin[part], positions[part])


def _group(targets: NDArray[np.uint16], partitions: int) -> tuple[Ints, list[int]]:
    counts = np.bincount(targets, minlength=partitions)
    return np.argsort(targets, kind="stable"), [0, *np.cumsum(counts).tolist()]


def encode(frame: Frame) -> list[bytes]:
    """As few messages as fit Kafka's default size limit."""
    readings = frame.readings
    if 32 * len(readings) < MOST_FRAME_BYTES:
        arrays = (readings.series, frame.origin, frame.positions, readings.times, readings.values)
        columns = tuple(
            a.astype(kind, copy=False).tobytes() for a, kind in zip(arrays, _COLUMN_TYPES, strict=True)
        )
        message = _VERSION_BYTE + _encode(_Packed(frame.sent, readings.names, frame.origins, columns))
        if len(message) <= MOST_FRAME_BYTES or len(readings) == 1:
            return [message]
    half = len(readings) // 2
    return encode(frame.take(slice(half))) + encode(frame.take(slice(half, None)))


def encode_tick(tick: Tick) -> bytes:
    return _VERSION_BYTE + _encode(tick)


def decode(message: bytes) -> Frame | Tick:
    """Raises `StateError` for a frame of a newer release, and `ValueError` for what is no frame at all."""
    if FRAME_VERSION < (message[0] if message else 0) < 9:  # higher first bytes are somebody's text
        raise StateError(f"it has format version {message[0]}, and this release reads up to {FRAME_VERSION}")
    if not message.startswith(_VERSION_BYTE):
        raise ValueError("it is not a frame")
    packed = _decode(memoryview(message)[1:])
    if isinstance(packed, Tick):
        return packed
    raw = [np.frombuffer(column, kind) for column, kind in zip(packed.columns, _COLUMN_TYPES, strict=True)]
    series, origin, positions, times = (column.astype(np.int64) for column in raw[:4])
    values = raw[4].astype(np.float64)
    # Kernels check no bounds.
    if (
        len({len(column) for column in raw}) > 1
        or series.max() >= len(packed.names)
        or origin.max() >= len(packed.origins)
        or not np.isfinite(values).all()
    ):
        raise ValueError("its columns do not fit together")
    return Frame(
        packed.sent, Readings(packed.names, series, times, values), packed.origins, origin, positions
    )

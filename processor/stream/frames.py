"""What travels on the frames topic: a version byte, then MessagePack whose columns are raw arrays."""

import time
import zlib
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors import StateError
from detectors.compiled import Ints
from processor.readings import Readings

FRAME_VERSION = 1
MOST_FRAME_BYTES = 950_000
INDEX_BITS = 20
"""A reading's source position is its message's offset, shifted by this, plus its index in the message."""

_FRAME_TAG, _TICK_TAG = 0, 1
_COLUMN_TYPES = ("<u4", "<u4", "<i8", "<i8", "<f8")


class Origin(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A source partition."""

    topic: str
    partition: int
    topic_id: str
    """Tells a re-created topic from its namesake. Old brokers give every topic the same one."""
    hold_ms: int


class Tick(msgspec.Struct, array_like=True, tag=_TICK_TAG):
    """The only way that time passes for the engine, so that a replay repeats it."""

    sent: int
    sources: dict[str, int]
    """The partition count of every source topic."""
    forwarded: list[tuple[str, int, int]]
    """(topic, partition, time): all that the partition held at that time is in earlier frames."""


class _Packed(msgspec.Struct, array_like=True, tag=_FRAME_TAG):
    """A frame as MessagePack."""

    sent: int
    names: list[str]
    origins: list[Origin]
    columns: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Frame:
    """The readings that one poll of the sources had for one partition, with where each came from."""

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


def now_ms() -> int:
    """The clock by which frames are sent."""
    return time.time_ns() // 1_000_000


def partition_of(series: str, partitions: int) -> int:
    """Fixed for ever: it decides where a series' state is kept."""
    return zlib.crc32(series.encode()) % partitions


def encode(frame: Frame) -> list[bytes]:
    readings = frame.readings
    columns = [readings.series, frame.origin, frame.positions, readings.times, readings.values]
    return encode_parts(frame.sent, msgspec.Raw(_encode(readings.names)), frame.origins, columns)


def encode_parts(
    sent: int, names: msgspec.Raw, origins: list[Origin], columns: list[NDArray[Any]]
) -> list[bytes]:
    """As few messages as fit Kafka's default size limit."""
    raw = [column.astype(kind, copy=False).data for column, kind in zip(columns, _COLUMN_TYPES, strict=True)]
    message = _VERSION_BYTE + _encode([_FRAME_TAG, sent, names, origins, raw])
    if len(message) <= MOST_FRAME_BYTES or len(columns[0]) == 1:
        return [message]
    whole, pieces = decode(message), max(2, -(-len(message) // MOST_FRAME_BYTES))
    assert isinstance(whole, Frame)
    cuts = np.linspace(0, len(columns[0]), min(pieces, len(columns[0])) + 1).astype(int).tolist()
    return [piece for cut in pairwise(cuts) for piece in encode(whole.take(slice(*cut)))]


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

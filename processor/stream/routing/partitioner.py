"""Sorts readings into their series' partitions, as encoded frames.

Names stay in MessagePack throughout. With many series nearly every reading has a name of its own, and
as Python strings they would cost more than all the rest of the worker's work.
"""

import zlib
from collections.abc import Iterator
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Floats, Ints, kernel
from processor.readings import Readings, factorise
from processor.stream import frames
from processor.stream.frames import Origin

Bytes = NDArray[np.uint8]

_CRC_TABLE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])
_ARRAY_32, _STR_8, _STR_16 = b"\xdd", 0xD9, 0xDA


class SourceReadings(NamedTuple):
    """Readings in columns, whose names were encoded while they were still in the processor's cache."""

    sent: int
    names: bytes
    name_count: int
    origins: list[Origin]
    series: Ints
    origin: Ints
    positions: Ints
    times: Ints
    values: Floats

    @classmethod
    def of(
        cls, sent: int, readings: Readings, origins: list[Origin], origin: Ints, positions: Ints
    ) -> "SourceReadings":
        count = len(readings.names)
        array_header = 1 if count < 16 else 3 if count < 2**16 else 5
        names = msgspec.msgpack.encode(readings.names)[array_header:]
        return cls(
            sent, names, count, origins, readings.series, origin, positions, readings.times, readings.values
        )


def partition_readings(parts: list[SourceReadings], partitions: int) -> Iterator[tuple[int, list[bytes]]]:
    """The messages for each partition that gets any readings, which keep their order."""
    text = np.frombuffer(b"".join(part.names for part in parts), np.uint8)
    name_counts = [part.name_count for part in parts]
    targets, numbers, names, name_ends, counts = _sort_names(text, sum(name_counts), partitions, _CRC_TABLE)
    origins, origin_numbers = factorise(list(chain.from_iterable(part.origins for part in parts)))

    name = _joined([part.series for part in parts], name_counts)
    origin = _joined([part.origin for part in parts], [len(part.origins) for part in parts])
    target = targets[name]
    order = np.argsort(target, kind="stable")
    rest = zip(*((part.positions, part.times, part.values) for part in parts), strict=True)
    columns = [
        numbers[name[order]],
        origin_numbers[origin[order]],
        *(np.concatenate(own)[order] for own in rest),
    ]

    ends = [0, *np.cumsum(np.bincount(target, minlength=partitions)).tolist()]
    for number, (start, end) in enumerate(pairwise(ends)):
        if end > start:
            own = names[name_ends[number] : name_ends[number + 1]].tobytes()
            array = msgspec.Raw(_ARRAY_32 + int(counts[number]).to_bytes(4) + own)
            yield number, frames.encode_parts(parts[0].sent, array, origins, [c[start:end] for c in columns])


def _joined(indexes: list[Ints], sizes: list[int]) -> Ints:
    """Indexes into lists of those sizes, as indexes into all the lists run together."""
    return np.concatenate(
        [own + start for own, start in zip(indexes, accumulate(sizes, initial=0), strict=False)]
    )


@kernel
def _sort_names(
    text: Bytes, count: int, partitions: int, crc_table: Ints
) -> tuple[NDArray[np.uint16], Ints, Bytes, Ints, Ints]:
    """For each name its partition and its number there; then the distinct names by partition, with the byte
    at which each partition's begin, and how many it has."""
    targets, numbers = np.empty(count, np.uint16), np.empty(count, np.int64)
    starts, is_new = np.empty(count + 1, np.int64), np.zeros(count, np.bool_)
    name_ends, counts = np.zeros(partitions + 1, np.int64), np.zeros(partitions, np.int64)
    table = np.zeros(4 << int(np.log2(count + 1)), np.int32)  # 1 + the first name that is spelt so
    at = 0
    for i in range(count):
        starts[i] = start = at
        if text[at] == _STR_16:
            length, at = 256 * np.int64(text[at + 1]) + text[at + 2], at + 3
        elif text[at] == _STR_8:
            length, at = np.int64(text[at + 1]), at + 2
        else:
            length, at = np.int64(text[at]) & 31, at + 1
        crc = 0xFFFFFFFF
        for j in range(at, at + length):
            crc = crc_table[(crc ^ text[j]) & 255] ^ (crc >> 8)
        at, crc = at + length, crc ^ 0xFFFFFFFF
        targets[i] = target = crc % partitions
        slot = (crc * 40503 >> 12) & (len(table) - 1)
        while table[slot]:
            other, same = starts[table[slot] - 1], 0
            while same < at - start and text[other + same] == text[start + same]:
                same += 1
            if same == at - start:
                numbers[i] = numbers[table[slot] - 1]
                break
            slot = (slot + 1) & (len(table) - 1)
        else:
            table[slot], is_new[i], numbers[i] = i + 1, True, counts[target]
            counts[target] += 1
            name_ends[target + 1] += at - start
    starts[count] = at

    for target in range(partitions):
        name_ends[target + 1] += name_ends[target]
    names, filled = np.empty(name_ends[partitions], np.uint8), name_ends.copy()
    for i in range(count):
        if is_new[i]:
            shift = filled[targets[i]] - starts[i]
            for j in range(starts[i], starts[i + 1]):
                names[shift + j] = text[j]
            filled[targets[i]] += starts[i + 1] - starts[i]
    return targets, numbers, names, name_ends, counts

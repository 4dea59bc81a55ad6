"""Sorts readings into their series' partitions, and copies of them into their assets', as encoded frames.

Names stay in MessagePack throughout. With many series nearly every reading has a name of its own, and
as Python strings they would cost more than all the rest of the worker's work.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Floats, Ints, kernel
from detectors.subroutines import subroutine
from processor.readings import Readings, factorise, join_flags, join_indexes
from processor.stream import frames
from processor.stream.frames import Origin, Section

Bytes = NDArray[np.uint8]

_CRC_TABLE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])
_ARRAY_32, _STR_8, _STR_16 = b"\xdd", 0xD9, 0xDA
_NOWHERE, _UNKNOWN = -1, -2
_MOST_ROUTES = 2**22
_FULL = 0.8  # partitions do not get equal shares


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
    flags: Bytes | None

    @classmethod
    def of(
        cls, sent: int, readings: Readings, origins: list[Origin], origin: Ints, positions: Ints
    ) -> "SourceReadings":
        count = len(readings.names)
        array_header = 1 if count < 16 else 3 if count < 2**16 else 5
        names = msgspec.msgpack.encode(readings.names)[array_header:]
        columns = (readings.series, origin, positions, readings.times, readings.values, readings.flags)
        return cls(sent, names, count, origins, *columns)


class _Names(NamedTuple):
    """Names as MessagePack strings, run together. The same one may stand there many times."""

    text: Bytes
    starts: Ints
    """Where each begins, and last where they end."""
    firsts: Ints
    """For each, the first that is spelt so."""
    checksums: Ints
    hashes: Ints
    """64 bits, never 0: enough to tell millions of names apart."""


class AssetRoutes:
    """A cache of the partition, if any, that gets a copy of each series' readings."""

    def __init__(self, asset_for: Callable[[str], str | None], partitions: int) -> None:
        """`asset_for` gives a series' asset if some rule needs the series there."""
        self._asset_for, self._partitions = asset_for, partitions
        self._table, self._used = np.zeros((1024, 2), np.int64), 0

    def targets(self, names: _Names) -> Ints:
        targets = _look_up(self._table, names.hashes)
        unknown = np.flatnonzero(targets == _UNKNOWN)
        if len(unknown):
            new = unknown[names.firsts[unknown] == unknown]
            spans = zip(names.starts[new].tolist(), names.starts[new + 1].tolist(), strict=True)
            assets = [self._asset_for(msgspec.msgpack.decode(names.text.data[slice(*s)])) for s in spans]
            targets[new] = [frames.partition_of(a, self._partitions) if a else _NOWHERE for a in assets]
            targets[unknown] = targets[names.firsts[unknown]]
            self._remember(names.hashes[new], targets[new])
        return targets

    def _remember(self, hashes: Ints, targets: Ints) -> None:
        if 2 * (self._used + len(hashes)) > len(self._table):
            # Names that never recur must not fill the memory.
            kept = self._table[(self._table[:, 0] != 0) & (self._used < _MOST_ROUTES)]
            hashes, targets = np.append(hashes, kept[:, 0]), np.append(targets, kept[:, 1])
            self._table, self._used = np.zeros((2 << len(hashes).bit_length(), 2), np.int64), 0
        _insert(self._table, hashes, targets)
        self._used += len(hashes)


def partition_readings(
    parts: list[SourceReadings], partitions: int, routes: AssetRoutes | None = None
) -> Iterator[tuple[int, list[bytes]]]:
    """The messages for each partition that gets any readings or copies, which keep their order."""
    messages: dict[int, list[bytes]] = defaultdict(list)
    for group in _fitting_groups(parts, partitions, 2 if routes else 1):
        for number, own in _partition(group, partitions, routes):
            messages[number] += own
    return iter(sorted(messages.items()))


def _fitting_groups(
    parts: list[SourceReadings], partitions: int, sections: int
) -> Iterator[list[SourceReadings]]:
    """Runs of parts whose frames should fit a message, since cutting a frame costs more than making it."""
    room, start, used = _FULL * frames.MOST_FRAME_BYTES * partitions / sections, 0, 0
    for i, part in enumerate(parts):
        size = frames.READING_BYTES * len(part.times) + len(part.names)
        if used and used + size > room:
            yield parts[start:i]
            start, used = i, 0
        used += size
    yield parts[start:]


def _partition(
    parts: list[SourceReadings], partitions: int, routes: AssetRoutes | None
) -> Iterator[tuple[int, list[bytes]]]:
    text = np.frombuffer(b"".join(part.names for part in parts), np.uint8)
    name_counts = [part.name_count for part in parts]
    names = _Names(text, *_scan_names(text, sum(name_counts), _CRC_TABLE))
    origins, origin_numbers = factorise(list(chain.from_iterable(part.origins for part in parts)))

    name = names.firsts[join_indexes([part.series for part in parts], name_counts)]
    origin = origin_numbers[
        join_indexes([part.origin for part in parts], [len(part.origins) for part in parts])
    ]
    rest = zip(*((part.positions, part.times, part.values) for part in parts), strict=True)
    columns = [origin, *map(np.concatenate, rest)]
    flags = join_flags([part.flags for part in parts], [len(part.times) for part in parts])

    def sections(target: Ints, flags: Bytes | None = None, places: Ints | None = None) -> dict[int, Section]:
        return _sections(names, name, target, partitions, columns, flags, places)

    target, flagged = (names.checksums % partitions)[name], {}
    if flags is not None:
        flagged = sections(np.where(flags, target, _NOWHERE), flags, _places(target, partitions))
        target = np.where(flags, _NOWHERE, target)
    kinds = sections(target), flagged, sections(routes.targets(names)[name], flags) if routes else {}
    for number in sorted(set().union(*kinds)):
        yield number, frames.encode_sections(parts[0].sent, origins, *(kind.get(number) for kind in kinds))


def _sections(
    names: _Names,
    name: Ints,
    target: Ints,
    partitions: int,
    columns: list[NDArray[Any]],
    flags: Bytes | None,
    places: Ints | None,
) -> dict[int, Section]:
    order, ends, numbers, text, text_ends, counts = _sort(names.text, names.starts, name, target, partitions)
    columns = [numbers, *(column[order] for column in columns)]
    sections = {}
    for number, (start, end) in enumerate(pairwise(ends.tolist())):
        if end > start:
            own = text[text_ends[number] : text_ends[number + 1]].tobytes()
            sections[number] = Section(
                msgspec.Raw(_ARRAY_32 + int(counts[number]).to_bytes(4) + own),
                [column[start:end] for column in columns],
                None if flags is None else flags[order[start:end]],
                None if places is None else places[order[start:end]],
            )
    return sections


def _places(target: Ints, partitions: int) -> Ints:
    """How many readings go to the same partition before each."""
    order, places = np.argsort(target.astype(np.uint16), kind="stable"), np.empty_like(target)
    counts = np.bincount(target, minlength=partitions)
    places[order] = np.arange(len(target)) - np.repeat(np.cumsum(counts) - counts, counts)
    return places


@kernel
def _scan_names(text: Bytes, count: int, crc_table: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    starts, firsts = np.empty(count + 1, np.int64), np.arange(count)
    checksums, hashes = np.empty(count, np.int64), np.empty(count, np.int64)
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
        crc, fnv = 0xFFFFFFFF, length + 1
        for j in range(at, at + length):
            crc = crc_table[(crc ^ text[j]) & 255] ^ (crc >> 8)
            fnv = (fnv ^ text[j]) * 0x100000001B3
        at, checksums[i], hashes[i] = at + length, crc ^ 0xFFFFFFFF, (fnv ^ crc) or 1
        slot = (crc * 40503 >> 12) & (len(table) - 1)
        while table[slot]:
            other, same = starts[table[slot] - 1], 0
            while same < at - start and text[other + same] == text[start + same]:
                same += 1
            if same == at - start:
                firsts[i] = table[slot] - 1
                break
            slot = (slot + 1) & (len(table) - 1)
        else:
            table[slot] = i + 1
    starts[count] = at
    return starts, firsts, checksums, hashes


@kernel
def _sort(
    text: Bytes, starts: Ints, name: Ints, target: Ints, partitions: int
) -> tuple[Ints, Ints, Ints, Bytes, Ints, Ints]:
    """The readings by partition, where each partition's begin, and the number of each one's name there.
    Then the distinct names by partition, the byte at which each partition's begin, and how many it has."""
    ends, text_ends = np.zeros(partitions + 1, np.int64), np.zeros(partitions + 1, np.int64)
    number_of, counts = np.full(len(starts), -1), np.zeros(partitions, np.int64)
    for i, own in enumerate(name):
        if target[i] != _NOWHERE:
            ends[target[i] + 1] += 1
            if number_of[own] < 0:
                number_of[own] = counts[target[i]]
                counts[target[i]] += 1
                text_ends[target[i] + 1] += starts[own + 1] - starts[own]
    for partition in range(partitions):
        ends[partition + 1] += ends[partition]
        text_ends[partition + 1] += text_ends[partition]

    order, numbers = np.empty(ends[-1], np.int64), np.empty(ends[-1], np.int64)
    names, written = np.empty(text_ends[-1], np.uint8), np.zeros(partitions, np.int64)
    filled, text_filled = ends.copy(), text_ends.copy()
    for i, own in enumerate(name):
        partition = target[i]
        if partition != _NOWHERE:
            order[filled[partition]], numbers[filled[partition]] = i, number_of[own]
            filled[partition] += 1
            if number_of[own] == written[partition]:
                shift = text_filled[partition] - starts[own]
                for j in range(starts[own], starts[own + 1]):
                    names[shift + j] = text[j]
                text_filled[partition] += starts[own + 1] - starts[own]
                written[partition] += 1
    return order, ends, numbers, names, text_ends, counts


@subroutine
def _find(table: Ints, key: int) -> int:
    """The line that holds the key, or the empty one where it belongs."""
    line = key & (len(table) - 1)
    while table[line, 0] != key and table[line, 0] != 0:
        line = (line + 1) & (len(table) - 1)
    return line


@kernel
def _look_up(table: Ints, keys: Ints) -> Ints:
    values = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        line = _find(table, key)
        values[i] = table[line, 1] if table[line, 0] else _UNKNOWN
    return values


@kernel
def _insert(table: Ints, keys: Ints, values: Ints) -> None:
    for i, key in enumerate(keys):
        line = _find(table, key)
        table[line, 0], table[line, 1] = key, values[i]

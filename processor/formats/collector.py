"""Gathers what a batch of messages yields, and enforces the invariants of `Readings` for every format."""

from collections import Counter
from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processor.formats.decoder import MOST_READINGS_PER_MESSAGE, Decoded
from processor.formats.values import (
    BAD_QUALITY,
    BAD_TIME,
    NAME_TOO_LONG,
    NOT_A_NUMBER,
    UNNAMED,
    is_unicode,
    to_number,
)
from processor.readings import LONGEST_SERIES_NAME, Readings, factorise


class RejectedError(Exception):
    """The message as a whole cannot be read; the text says why."""


class Columns(NamedTuple):
    names: list[str]
    message: NDArray[np.int64]
    times: NDArray[np.int64]
    values: NDArray[np.float64]


class Collector:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.longest_name = LONGEST_SERIES_NAME - len(prefix)
        self._names: list[str] = []
        self._indexes: list[int] = []
        self._times: list[int] = []
        self._values: list[float] = []
        self._skips: list[str] = []
        self._blocks: list[Columns] = []
        self._rejected: list[tuple[int, str]] = []
        self.skipped: Counter[str] = Counter()
        self.begin(0)

    def begin(self, index: int) -> None:
        """What follows comes from the message with this index."""
        self.index = index
        self._room = MOST_READINGS_PER_MESSAGE
        self._before = len(self._values), len(self._skips)

    def expect(self, values: int) -> None:
        """Refuse a message that is known to be too large before any work is done on it."""
        if values > self._room:
            raise _too_many()

    def add(self, name: str, time: int | None, value: object, good: bool = True) -> None:
        """One value, which becomes a reading or a counted skip. A time of None is unreadable."""
        number = value if type(value) is float else to_number(value)
        if not good:
            self.skip(BAD_QUALITY)
        elif time is None:
            self.skip(BAD_TIME)
        elif not isfinite(number):
            self.skip(NOT_A_NUMBER)
        elif len(name) > self.longest_name:
            self.skip(NAME_TOO_LONG)
        elif not name or not (name.isascii() or is_unicode(name)):
            self.skip(UNNAMED)
        else:
            self._room -= 1
            if self._room < 0:
                raise _too_many()
            self._names.append(name)
            self._indexes.append(self.index)
            self._times.append(time)
            self._values.append(number)

    def skip(self, reason: str) -> None:
        self._room -= 1
        if self._room < 0:
            raise _too_many()
        self._skips.append(reason)

    def reject(self, reason: str) -> None:
        """Forget all that the current message has given."""
        readings, skips = self._before
        del self._names[readings:], self._indexes[readings:], self._times[readings:], self._values[readings:]
        del self._skips[skips:]
        self._rejected.append((self.index, reason))

    def add_columns(self, columns: Columns, good: NDArray[np.bool_], timed: NDArray[np.bool_]) -> None:
        """`add` for many values at once, in message order. The caller vouches for their names."""
        checks = [(BAD_QUALITY, good), (BAD_TIME, timed), (NOT_A_NUMBER, np.isfinite(columns.values))]
        kept = np.ones(len(good), bool)
        for reason, passed in checks:
            if not passed.all():
                self.skipped += {reason: int((kept & ~passed).sum())}
                kept &= passed
        self._blocks.append(columns if kept.all() else _take(columns, np.flatnonzero(kept)))

    def finish(self) -> Decoded:
        indexes, times = np.array(self._indexes, np.int64), np.array(self._times, np.int64)
        singles = Columns(self._names, indexes, times, np.array(self._values, np.float64))
        columns = _merge([block for block in (*self._blocks, singles) if block.names] or [singles])
        names, series = factorise(columns.names)
        if self._prefix:
            names = list(map(self._prefix.__add__, names))
        self.skipped.update(self._skips)
        readings = Readings(names, series, columns.times, columns.values)
        return Decoded(readings, columns.message, self.skipped, self._rejected, lessons=[])


def _too_many() -> RejectedError:
    return RejectedError(f"more than the limit of {MOST_READINGS_PER_MESSAGE:,} values in one message")


def _take(columns: Columns, which: NDArray[np.int64]) -> Columns:
    names = list(map(columns.names.__getitem__, which.tolist()))
    return Columns(names, columns.message[which], columns.times[which], columns.values[which])


def _merge(blocks: list[Columns]) -> Columns:
    if len(blocks) == 1:
        return blocks[0]
    names, *arrays = zip(*blocks, strict=True)
    joined = Columns([name for part in names for name in part], *map(np.concatenate, arrays))
    return _take(joined, np.argsort(joined.message, kind="stable"))

"""Recent readings with their bands, within a fixed budget of memory.

Readings are logged in arrival order, whatever their series, so that recording a frame is a few array copies
and only a reader pays for picking a series out. The oldest readings make way for new ones. Those of a series
that has lately had an alert or a visitor move to a second, smaller log instead, and so last far longer.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processor.config import Rule
from processor.engine import Outcome
from processor.web.documents import Trace

MOST_CHARTED = 2000

# Key, rule, time, value, low, high, flag. The key is Python's hash of the series' name: the engine has just
# computed it, and unlike a slot it outlasts a rebalance.
_COLUMNS = (np.int64, np.uint16, np.int64, np.float64, np.float64, np.float64, np.bool_)
_BLOCK = 2**14
_BLOCK_BYTES = _BLOCK * sum(np.dtype(kind).itemsize for kind in _COLUMNS)
_FAVOUR_BYTES = 2**20
_FAVOUR_LAPS = 50

Columns = Sequence[NDArray[Any]]


class _Log:
    """A ring of blocks of readings."""

    def __init__(self, blocks: int, on_drop: Callable[[Columns], None] = lambda block: None) -> None:
        self._blocks: deque[Columns] = deque()
        self._most, self._on_drop = blocks, on_drop
        self._filled = _BLOCK

    def append(self, columns: Columns) -> None:
        while (end := self._filled + len(columns[0])) > _BLOCK:
            if room := _BLOCK - self._filled:
                self.append([column[:room] for column in columns])
                columns = [column[room:] for column in columns]
            self._turn()
        if end > self._filled:
            place = slice(self._filled, end)
            for stored, column in zip(self._blocks[-1], columns, strict=True):
                stored[place] = column
            self._filled = end

    def find(self, key: int) -> Iterator[Columns]:
        for block in self._blocks:
            keys = block[0][: self._filled] if block is self._blocks[-1] else block[0]
            if len(found := np.flatnonzero(keys == key)):
                yield [column[found] for column in block]

    def _turn(self) -> None:
        if len(self._blocks) < self._most:
            self._blocks.append([np.empty(_BLOCK, kind) for kind in _COLUMNS])
        else:
            self._on_drop(self._blocks[0])
            self._blocks.rotate(-1)
        self._filled = 0


class History:
    """Recent readings of every series. Use it from one thread only."""

    def __init__(self, rules: Sequence[Rule], budget_bytes: int) -> None:
        blocks = (budget_bytes - _FAVOUR_BYTES) // _BLOCK_BYTES
        self._lap, self._dropped = blocks - blocks // 4, 0
        self._recent, self._favoured = _Log(self._lap, self._rescue), _Log(blocks // 4)
        # For how many more laps of the log a key is favoured. Keys that share an entry share the favour.
        self._favour = np.zeros(_FAVOUR_BYTES, np.uint8)
        self._numbers = {rule.name: number for number, rule in enumerate(rules)}
        self._rule_columns = [np.broadcast_to(np.uint16(number), 2**31) for number in range(len(rules))]

    def record(self, outcome: Outcome) -> None:
        for alert in outcome.alerts:
            self.favour(alert.series)
        readings = None
        for part in outcome.judged:
            if part.readings is not readings:
                readings = part.readings
                keys = np.fromiter(map(hash, readings.names), np.int64, len(readings.names))[readings.series]
            chosen, verdicts = part.chosen, part.verdicts
            rule = self._rule_columns[self._numbers[part.rule.name]][: len(part.dispositions)]
            times, values = part.readings.times[chosen], part.readings.values[chosen]
            self._recent.append(
                (keys[chosen], rule, times, values, verdicts.lower, verdicts.upper, verdicts.anomaly)
            )

    def favour(self, series: str) -> None:
        self._favour[hash(series) & (_FAVOUR_BYTES - 1)] = _FAVOUR_LAPS

    def traces(self, series: str, rules: Sequence[Rule], around: int | None = None) -> list[Trace]:
        """For each rule the series' latest readings, or those on either side of a time."""
        parts = [*self._favoured.find(hash(series)), *self._recent.find(hash(series))]
        if not parts:
            return [Trace([], [], [], [], []) for _ in rules]
        _, numbers, *columns = map(np.concatenate, zip(*parts, strict=True))
        times, traces = columns[0], []
        for rule in rules:
            own = np.flatnonzero(numbers == self._numbers[rule.name])
            if around is not None:
                own = own[np.argsort(times[own], kind="stable")]
                own = own[: max(np.searchsorted(times[own], around) + MOST_CHARTED // 4, MOST_CHARTED)]
            own = own[-MOST_CHARTED:]
            own = own[np.argsort(times[own], kind="stable")]
            traces.append(Trace(*(column[own].tolist() for column in columns)))
        return traces

    def _rescue(self, block: Columns) -> None:
        if len(wanted := np.flatnonzero(self._favour.take(block[0] & (_FAVOUR_BYTES - 1)))):
            self._favoured.append([column[wanted] for column in block])
        self._dropped += 1
        if self._dropped % self._lap == 0:
            self._favour -= self._favour > 0

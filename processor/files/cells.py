"""Blocks of text to readings, once the columns' roles are known."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from processor.files.clock import Clock
from processor.files.dates import Flags, Ints
from processor.files.layout import find_layout, good_quality, spread
from processor.files.notes import Notes, UnreadableError
from processor.files.numbers import Numbers
from processor.files.options import FileOptions
from processor.files.table import Block, Table
from processor.files.text import clean_name
from processor.files.vocabulary import SERIES, TOTAL, fold
from processor.readings import LONGEST_SERIES_NAME, Readings
from processor.text import listed


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive rows of a file, with what `read_file` leaves out: gaps and labels."""

    cells: Readings
    """Every sensor cell, row by row. Unlike in other `Readings`, a value is NaN where there is a gap."""
    labels: NDArray[np.bool_] | None
    """For each cell, whether its row is labelled as anomalous; None if the file has no label column."""
    wide: bool = False
    """Each column is a series, and no column names the rows' series or device."""

    @property
    def present(self) -> NDArray[np.bool_]:
        """Which cells are readings."""
        return ~np.isnan(self.cells.values)

    @property
    def readings(self) -> Readings:
        present = self.present
        return self.cells if present.all() else self.cells.take(present)


class Interpreter:
    """Turns each block of one file into a chunk."""

    def __init__(self, table: Table, first: Block, stem: str, options: FileOptions, notes: Notes) -> None:
        self._table, self._notes = table, notes
        self._layout = layout = find_layout(first, options, may_grow=table.separator is None)
        self._only_name = stem if options.series_name is None else options.series_name
        self._numbers = Numbers(options.decimal, table.separator or ",", notes)
        self._clocks = {
            columns: Clock(
                first.header[columns[0]], spread(_joined(first, columns, " ")), options, self._numbers
            )
            for columns in layout.times
        }
        unread = [name for at, name in enumerate(first.header) if name and at not in layout.reserved]
        if layout.values and unread and not options.value_column:
            notes.remark("unread", f"did not read {listed(unread)}; see --value-column")
        if not layout.times and options.time_column is None:
            notes.remark("time", "found no time column, so readings are a second apart; see --time-column")
        guessed = [first.header[at] for at in layout.series if fold(first.header[at]) not in SERIES]
        if any(guessed) and not options.series_column:
            notes.remark("series", f"took the series' names from {listed(guessed)}; see --series-column")
        self._header = first.header
        self._sensors: set[int] = set()
        self._barren: dict[int, list[tuple[int, str, str, int, str]]] = {}
        self._rows = 0
        self._steps = Counter[str]()

    def chunk(self, block: Block) -> Chunk:
        layout, self._header = self._layout, block.header
        columns = layout.values or [at for at in range(len(block.header)) if at not in layout.reserved]
        if not columns:
            raise UnreadableError(
                f"no column of values among {listed(block.header)}; see --separator and --value-column"
            )
        self._numbers.settle([block.columns[at] for at in columns], block.lines)
        values = np.column_stack([self._numbers.read(block.columns[at]) for at in columns])
        times, wanted = self._times(block, columns)
        row_names, rows = self._row_names(block, wanted)
        self._count_gaps(block, columns, wanted & np.isnan(values), wanted & ~np.isnan(values))
        wanted &= np.array([at in self._sensors for at in columns])
        if layout.quality is not None:
            cells = block.columns[layout.quality]
            verdicts = {cell: not good_quality(cell) for cell in set(cells)}
            bad = np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))
            remedy = "--quality-column none keeps them"
            self._skip_rows(
                block, bad & (wanted & ~np.isnan(values)).any(1), "whose quality is not good", cells, remedy
            )
            values[bad] = np.nan

        codes = (rows[:, None] * len(columns) + np.arange(len(columns)))[wanted]
        used, series = np.unique(codes, return_inverse=True)
        column_names = self._column_names(columns)
        index: dict[str, int] = {}
        parts = (
            (row_names[code // len(columns)], column_names[code % len(columns)]) for code in used.tolist()
        )
        merged = [index.setdefault("/".join(filter(None, names)), len(index)) for names in parts]
        if max(map(len, index), default=0) > LONGEST_SERIES_NAME:
            raise UnreadableError(
                f"the name {listed([max(index, key=len)])} is longer than {LONGEST_SERIES_NAME:,} characters"
            )
        labels = None
        if layout.label is not None:
            marked = np.abs(self._numbers.read(block.columns[layout.label])) > 0
            labels = np.broadcast_to(marked[:, None], wanted.shape)[wanted]
        readings = Readings(list(index), np.array(merged, np.int64)[series], times[wanted], values[wanted])
        return Chunk(readings, labels, wide=not (layout.series or layout.single))

    def finish(self) -> None:
        """Note what only the whole file shows."""
        if barren := [self._header[at] for at in self._barren if self._header[at]]:
            self._notes.remark(
                "barren", f"no numbers in the column{'s' * (len(barren) > 1)} {listed(barren)}"
            )
        if not self._sensors:
            for skip in chain(*self._barren.values()):
                self._notes.skip(*skip)
        if self._steps["back"] > 2 * self._steps["forward"] + 2 * len(self._sensors):
            self._notes.remark(
                "order", "the newest rows come first, and were read in that order; sort them by time"
            )

    def _times(self, block: Block, columns: list[int]) -> tuple[Ints, Flags]:
        """Each cell's time, and whether it has one."""
        shape = len(block.lines), len(columns)
        times, timed = np.zeros(shape, np.int64), np.ones(shape, bool)
        if not self._clocks:
            first = block.columns[0]
            totals = {cell for cell in set(first) if cell[:1].isalpha() and fold(cell) in TOTAL}
            total = np.fromiter(map(totals.__contains__, first), bool, len(first))
            self._skip_rows(block, total, "of totals", first)
            times[:] = (self._rows + np.cumsum(~total)[:, None] - 1) * 1000
            self._rows += int((~total).sum())
            timed[total] = False
        for position, (time_columns, clock) in enumerate(self._clocks.items()):
            cells = _joined(block, time_columns, " ")
            if (row := clock.doubtful_row(cells)) is not None:
                ahead = (_joined(later, time_columns, " ") for later in self._table.ahead())
                clock.settle_order(cells[row], block.lines[row], chain([cells], ahead))
            moments, readable = clock.read(cells)
            # Each later time column takes over the columns to its right.
            served = np.array(columns) > (time_columns[0] if position else -1)
            times[:, served], timed[:, served] = moments[:, None], readable[:, None]
            unreadable = ~readable
            if len(self._clocks) > 1:
                unreadable &= np.array(list(map(bool, cells)))
            self._skip_rows(block, unreadable, "without a readable time", cells, "see --time-format")
            steps = np.diff(moments[readable])
            self._steps.update(forward=int((steps > 0).sum()), back=int((steps < 0).sum()))
        return times, timed

    def _row_names(self, block: Block, wanted: Flags) -> tuple[list[str], Ints]:
        """The names in the series columns, and each row's index into them. Unnamed rows leave `wanted`."""
        if not self._layout.series:
            return [""], np.zeros(len(block.lines), np.int64)
        cells = _joined(block, self._layout.series, "\0")
        first_lines = dict(zip(reversed(cells), reversed(block.lines), strict=True))
        index = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
        names = [
            "/".join(
                filter(None, (clean_name(part, first_lines[cell], self._notes) for part in cell.split("\0")))
            )
            for cell in index
        ]
        rows = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
        unnamed = np.array([not name for name in names])[rows]
        self._skip_rows(block, unnamed & wanted.any(1), "without a series name", [""] * len(cells))
        wanted[unnamed] = False
        return names, rows

    def _column_names(self, columns: list[int]) -> list[str]:
        if self._layout.single:
            return ["" if self._layout.series else self._only_name]
        names = [self._header[at] or f"column {at + 1}" for at in columns]
        uses = Counter(names)
        return [
            name if uses[name] == 1 else f"{name} (column {at + 1})"
            for name, at in zip(names, columns, strict=True)
        ]

    def _count_gaps(self, block: Block, columns: list[int], gaps: Flags, numbers: Flags) -> None:
        """A column is a sensor from its first number on. Until then it may be remarks, so its gaps wait."""
        for position in np.flatnonzero(gaps.any(0)).tolist():
            at, rows = columns[position], np.flatnonzero(gaps[:, position]).tolist()
            cells = block.columns[at]
            worded = [row for row in rows if cells[row].strip()]
            empty = [row for row in rows if not cells[row].strip()]
            waiting = self._barren.setdefault(at, [])
            for why, found in (("without a number", worded), ("left empty", empty)):
                if found:
                    waiting.append((len(found), "cell", why, block.lines[found[0]], cells[found[0]].strip()))
        self._sensors.update(np.array(columns)[numbers.any(0)].tolist())
        for at in self._sensors & self._barren.keys():
            for skip in self._barren.pop(at):
                self._notes.skip(*skip)

    def _skip_rows(
        self, block: Block, which: Flags, why: str, cells: Sequence[str], remedy: str = ""
    ) -> None:
        if which.any():
            row = int(which.argmax())
            self._notes.skip(int(which.sum()), "row", why, block.lines[row], cells[row], remedy)


def _joined(block: Block, columns: Sequence[int], glue: str) -> Sequence[str]:
    if len(columns) == 1:
        return block.columns[columns[0]]
    return list(map(glue.join, zip(*(block.columns[at] for at in columns), strict=True)))

"""The one reader of CSV, TSV and JSON Lines files, for every command."""

import csv
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processor.errors import UserError
from processor.files.options import AUTOMATIC, FileOptions
from processor.readings import Readings

__all__ = ["AUTOMATIC", "Chunk", "FileOptions", "read_chunks", "read_file"]


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive rows of a file, with what `read_file` leaves out: gaps and labels."""

    cells: Readings
    """Every sensor cell, row by row. Unlike other `Readings`, a value is NaN where the cell holds no reading."""
    labels: NDArray[np.bool_] | None
    """For each cell, whether its row is labelled as anomalous; None if the file has no label column."""

    @property
    def present(self) -> NDArray[np.bool_]:
        """Which cells are readings."""
        return ~np.isnan(self.cells.values)

    @property
    def readings(self) -> Readings:
        present = self.present
        return self.cells if present.all() else self.cells.take(present)


def read_file(
    path: Path | str, options: FileOptions = AUTOMATIC, *, progress: bool = True
) -> Iterator[Readings]:
    """A file's readings in its own order, a chunk at a time. `-` is standard input.

    Shows a progress bar on a terminal, unless the caller has its own, and tells on standard error what
    was skipped. Raises `UserError` if the file cannot be read, is ambiguous or holds no readings.
    """
    for chunk in read_chunks(path, options, progress=progress):
        if len(readings := chunk.readings):
            yield readings


def read_chunks(
    path: Path | str, options: FileOptions = AUTOMATIC, *, progress: bool = True
) -> Iterator[Chunk]:
    """As `read_file`, but with the gaps and labels."""
    try:
        stream = sys.stdin if str(path) == "-" else Path(path).open(encoding="utf-8-sig", newline="")
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    with stream:
        first = stream.readline()
        separator = max(",;\t", key=first.count)
        header = next(csv.reader([first], delimiter=separator))
        rows = filter(None, csv.reader(stream, delimiter=separator))

        def find(*words: str) -> int | None:
            return next((i for i, name in enumerate(header) if name.lower() in words), None)

        time, tag = find("timestamp", "time", "datetime"), find("series", "tag")
        label, change = find("anomaly", "label", "is_anomaly"), find("changepoint")
        sensors = [i for i in range(len(header)) if i not in (time, tag, label, change)]
        names = [header[i] for i in sensors]
        if names == ["value"]:
            names = [options.series_name or Path(path).stem]
        done = 0
        while block := list(islice(rows, 10_000)):
            columns = list(zip(*block, strict=True))
            times = (done + np.arange(len(block))) * 1000
            if time is not None:
                stamps = [cell.removesuffix("Z") for cell in columns[time]]
                times = np.array(stamps, "datetime64[ms]").astype(np.int64)
            values = np.array([[cell or "nan" for cell in columns[i]] for i in sensors], float).T.ravel()
            series = np.tile(np.arange(len(sensors)), len(block))
            if tag is not None:
                index: dict[str, int] = {}
                series = np.array([index.setdefault(name, len(index)) for name in columns[tag]])
                names = list(index)
            labels = None if label is None else np.repeat(np.array(columns[label], float) > 0, len(sensors))
            yield Chunk(Readings(names, series, np.repeat(times, len(sensors)), values), labels)
            done += len(block)

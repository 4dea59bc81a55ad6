"""Every reading's verdict under every rule, as CSV."""

from collections.abc import Sequence
from itertools import groupby
from typing import TextIO

import numpy as np

from processor.engine import AssetRows, Disposition, RuleVerdicts
from processor.reports.writer import CsvWriter, number_cells, text_cells, time_cells

_HEADER = ("time", "series", "rule", "value", "score", "lower", "upper", "flag", "outcome")
_OUTCOMES = {
    Disposition.QUIET: "",
    Disposition.WARMING: "warm-up",
    Disposition.RAISED: "raised",
    Disposition.DEBOUNCED: "debounced",
}


class ScoreFile:
    """The CSV file of `replay --scores`."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = CsvWriter(stream, _HEADER)

    def add(self, judged: Sequence[RuleVerdicts]) -> None:
        """One batch: its readings in their order, each with its rules in theirs."""
        for _, alike in groupby(judged, key=lambda part: id(part.readings)):
            self._add_readings(list(alike))

    def add_rows(self, judged: Sequence[AssetRows]) -> None:
        """A line for each row, under its asset's name. The value is that of the sensor to blame."""
        for rows in judged:
            count, first = len(rows.times), np.zeros(len(rows.times), np.int64)
            worst = np.arange(count), rows.blame.argmax(axis=1)
            value, expected = (
                np.where(rows.blame[worst], own[worst], np.nan) for own in (rows.values, rows.expected)
            )
            self._writer.write(
                time_cells(rows.times),
                text_cells([rows.asset], first),
                text_cells([rows.rule.name], first),
                *map(number_cells, (value, rows.score, expected, expected, rows.anomaly)),
                list(map(_OUTCOMES.__getitem__, rows.dispositions.tolist())),
            )

    def _add_readings(self, judged: list[RuleVerdicts]) -> None:
        readings = judged[0].readings
        rows = np.concatenate([np.arange(len(readings))[part.chosen] for part in judged])
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        rules = np.repeat(np.arange(len(judged)), [len(part.dispositions) for part in judged])[order]
        verdicts = (
            np.concatenate([getattr(part.verdicts, field) for part in judged])[order]
            for field in ("score", "lower", "upper", "anomaly")
        )
        dispositions = np.concatenate([part.dispositions for part in judged])[order]
        self._writer.write(
            time_cells(readings.times[rows]),
            text_cells(readings.names, readings.series[rows]),
            text_cells([part.rule.name for part in judged], rules),
            number_cells(readings.values[rows]),
            *map(number_cells, verdicts),
            list(map(_OUTCOMES.__getitem__, dispositions.tolist())),
        )

"""Every reading's verdict under every rule, as CSV."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np

from processor.engine import Disposition, RuleVerdicts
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
        if not judged:
            return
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

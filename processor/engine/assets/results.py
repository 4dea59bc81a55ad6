"""What the rules of assets made of the readings that were released."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Flags, Floats, Ints
from detectors.rows import RowVerdicts
from processor.config import Rule
from processor.engine.alert import Alert
from processor.engine.rule_runner import RuleVerdicts


class AssetRows(NamedTuple):
    """Rows of one asset, as one rule judged them."""

    rule: Rule
    asset: str
    sensors: list[str]
    """The series in each column."""
    times: Ints
    values: Floats
    """Rows by sensors, NaN where a sensor is missing. `expected` and `blame` have the same shape."""
    expected: Floats
    blame: Floats
    score: Floats
    anomaly: Flags
    dispositions: NDArray[np.uint8]
    """Values of `Disposition`."""


class JudgedRows(NamedTuple):
    """Rows of assets that have the same number of sensors, asset after asset."""

    rule: Rule
    names: list[tuple[str, list[str]]]
    """Each asset, with its sensors."""
    starts: Ints
    times: Ints
    values: Floats
    verdicts: RowVerdicts
    dispositions: NDArray[np.uint8]

    def by_asset(self) -> Iterator[AssetRows]:
        out = self.verdicts
        columns = (
            self.times,
            self.values,
            out.expected,
            out.blame,
            out.score,
            out.anomaly,
            self.dispositions,
        )
        for names, ends in zip(self.names, pairwise([*self.starts.tolist(), len(self.times)]), strict=True):
            yield AssetRows(self.rule, *names, *(c[slice(*ends)] for c in columns))  # type: ignore[arg-type]


@dataclass(slots=True)
class Results:
    """What came of one frame or tick."""

    now: int
    """When it arrived, or 0 if that is not known."""
    max_age_ms: int
    """Alarms on readings that are older than this are followed, but not published."""
    alerts: list[Alert] = field(default_factory=list)
    judged: list[RuleVerdicts] = field(default_factory=list)
    rows: list[JudgedRows] = field(default_factory=list)
    behind: int = 0
    """Readings that came after their asset's other sensors had been judged for that time."""

"""`joint`: each sensor against what the others say that it should read."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from detectors.algorithm import NEW_NORMAL, SUSTAINED, Batch
from detectors.calibrated import Calibrated, CalibratedState, rarity_score
from detectors.compiled import Floats, kernel
from detectors.records import record_at
from detectors.rows import RowAlgorithm, RowBatch, RowVerdicts

_LONGEST_ALARM = 1000


class Head(CalibratedState):
    """The start of an asset's state. Means, covariances and their inverse follow."""

    learnt: float
    alarm_rows: float


_HEAD = Head.width


class Joint(RowAlgorithm, Calibrated):
    """Flags a row in which a sensor does not read what the others say that it should."""

    escalates: ClassVar[bool] = True
    directional: ClassVar[bool] = False
    rule_defaults: ClassVar[dict[str, object]] = {"false_alarm_every": "7d"}

    warmup: int = Field(300, ge=0, le=10**9)

    def state_width(self, sensors: int) -> int:
        return _HEAD + sensors + 2 * sensors**2

    def for_parts(self, parts: int) -> Self:
        return self.model_copy(update={"false_alarm_every": self.false_alarm_every * parts})

    def walk_rows(self, states: Floats, batch: RowBatch, out: RowVerdicts) -> None:
        run_lengths = self.run_lengths(states, Batch(batch.assets, batch.times, out.score))
        _walk(max(self.warmup, 64), np.log(np.maximum(run_lengths, 1000)), states, batch, out)


@kernel
def _walk(warmup: int, wanted: Floats, states: Floats, batch: RowBatch, out: RowVerdicts) -> None:
    n = batch.values.shape[1]
    for i, asset in enumerate(batch.assets):
        head, mean = record_at(Head, states[asset]), states[asset, _HEAD : _HEAD + n]
        pairs = states[asset, _HEAD + n :].reshape(2, n, n)
        gaps = batch.values[i] - mean
        gaps[np.isnan(gaps)] = 0
        head.seen += 1
        worst, size = 0, 0.0
        for j in range(n if head.seen > warmup else 0):
            error = (pairs[1, j] * gaps).sum() / pairs[1, j, j]
            out.expected[i, j] = mean[j] + gaps[j] - error
            if abs(error) * np.sqrt(pairs[1, j, j]) > abs(size) and not np.isnan(batch.values[i, j]):
                worst, size = j, error * np.sqrt(pairs[1, j, j])
        out.score[i] = rarity_score(size**2 / 4)
        if size**2 / 4 > wanted[i]:
            out.anomaly[i], out.reason[i] = head.alarm_rows == 0, SUSTAINED if head.alarm_rows else 0
            out.blame[i, worst], out.deviation[i] = 1, size
            head.alarm_rows += 1
            if head.alarm_rows > _LONGEST_ALARM:
                out.reason[i], head.learnt, head.seen, head.alarm_rows = NEW_NORMAL, 0, 0, 0
            continue
        head.alarm_rows = 0
        head.learnt = min(head.learnt + 1, 10_000)
        mean += gaps / head.learnt
        pairs[0] += (np.outer(gaps, gaps) * (1 - 1 / head.learnt) - pairs[0]) / head.learnt
        if head.seen % 32 == 0:
            pairs[1] = np.linalg.inv(pairs[0] + np.diag(np.diag(pairs[0]) * 1e-3 + 1e-20))

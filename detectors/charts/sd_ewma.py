"""SD-EWMA, shift detection by an exponentially weighted moving average."""

import math
from typing import ClassVar, Literal

from pydantic import Field

from detectors.algorithm import Algorithm, Batch, Verdicts
from detectors.charts.band import judge_band
from detectors.compiled import Floats, kernel

_CANDIDATES = 10
_SEEN, _WEIGHT, _FORECAST, _VARIANCE, _FIRST, _SUM = range(6)
# Per candidate weight: its forecast and squared errors when started from the first value, and the sum
# that tells how those errors change when it starts elsewhere. No warm-up reading need be kept.
_FORECASTS, _SQUARES, _CROSS = (6 + _CANDIDATES * block for block in range(3))
SD_EWMA_WIDTH = _CROSS + _CANDIDATES


class SdEwma(Algorithm):
    """Flags readings far from their one-step forecast; it suits signals that wander.

    The warm-up picks the forecast's smoothing weight from 0.1, 0.2, ... 1.

    Parameters:
        warmup: Readings that are only learnt from.
        smoothing: The weight of the newest squared error in the error variance.
        sigmas: The band's half-width, in deviations of the error.
        variant: `incremental` starts the forecast at the first value, `classic` at the warm-up's mean.

    >>> import detectors
    >>> detectors.detect("sd-ewma", [5.0, 5.2, 4.9, 5.1, 9.0], warmup=4).anomaly.nonzero()[0].tolist()
    [4]

    Raza, Prasad and Li (2015), as described by Iturria et al., *The otsad Package*.
    """

    looks_back: ClassVar[bool] = False

    warmup: int = Field(100, ge=1, le=10**9)
    smoothing: float = Field(0.01, gt=0, le=1)
    sigmas: float = Field(5.0, gt=0, le=1e6)
    variant: Literal["incremental", "classic"] = "incremental"

    @property
    def width(self) -> int:
        return SD_EWMA_WIDTH

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        _walk(self.warmup, self.smoothing, self.sigmas, self.variant == "classic", states, batch, out)


@kernel
def _walk(
    warmup: int, smoothing: float, sigmas: float, classic: bool, states: Floats, batch: Batch, out: Verdicts
) -> None:
    for i, row in enumerate(batch.rows):
        value = batch.values[i]
        states[row, _SEEN] += 1
        if states[row, _SEEN] <= warmup:
            out.lower[i] = out.upper[i] = value
            _try_candidates(states[row], value)
            if states[row, _SEEN] == warmup:
                _choose_candidate(states[row], classic)
            continue
        forecast, variance = states[row, _FORECAST], states[row, _VARIANCE]
        verdict = judge_band(value, forecast, sigmas * math.sqrt(variance))
        out.score[i], out.anomaly[i], out.lower[i], out.upper[i] = verdict
        error = value - forecast
        states[row, _FORECAST] = forecast + states[row, _WEIGHT] * error
        states[row, _VARIANCE] = smoothing * error * error + (1 - smoothing) * variance


@kernel
def _try_candidates(state: Floats, value: float) -> None:
    if state[_SEEN] == 1:
        state[_FIRST] = value
    offset = value - state[_FIRST]
    state[_SUM] += offset
    for j in range(_CANDIDATES):
        weight = (j + 1) / _CANDIDATES
        error = offset - state[_FORECASTS + j]
        state[_FORECASTS + j] += weight * error
        state[_SQUARES + j] += error * error
        state[_CROSS + j] += error * (1 - weight) ** (state[_SEEN] - 1)


@kernel
def _choose_candidate(state: Floats, classic: bool) -> None:
    seen = state[_SEEN]
    start = state[_SUM] / seen if classic else 0.0
    least = math.inf
    for j in range(_CANDIDATES):
        weight = (j + 1) / _CANDIDATES
        # Starting `start` higher lowers error t by start * (1 - weight)^(t - 1).
        fade = (1 - weight) ** seen
        fades_squared = (1 - fade * fade) / (1 - (1 - weight) ** 2)
        squares = max(
            state[_SQUARES + j] - 2 * start * state[_CROSS + j] + start * start * fades_squared, 0.0
        )
        if squares < least:
            least = squares
            state[_WEIGHT] = weight
            state[_FORECAST] = state[_FIRST] + state[_FORECASTS + j] + start * fade
    state[_VARIANCE] = least / (seen + 1 if classic else seen)

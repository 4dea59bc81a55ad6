"""The detector of readings that fit no known operating mode."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from detectors.algorithm import Batch, Finding, Verdicts, plain
from detectors.calibrated import PACE_WIDTH, Calibrated, rarity_score
from detectors.compiled import Floats, kernel
from detectors.mixtures.modes import BLOCK, COUNT, MEAN, MODE_WIDTH, VARIANCE, absorb, include, sort

_SEEN, _LAST, _RESOLUTION, _MEAN_STEP, _FLOOR, _WAITING, _BLOCK = range(PACE_WIDTH, PACE_WIDTH + 7)
_MODES = _BLOCK + BLOCK
_MEMORY = 5000.0
_FAR = 8.0  # In normal deviations: rarer than the longest run length that can be asked for.
_PLAUSIBLE = 4.0
# What `_measure` works out for each mode in use.
_CENTRE, _SCALE, _FREEDOM, _SHARE, _REACH, _DENSITY, _VIEW_WIDTH = range(7)


class Regimes(Calibrated):
    """Learns a machine's operating modes, and flags readings that fit none, but no switch between them.

    A mode is a level with its own Gaussian noise. Modes are found in the warm-up, which must therefore
    show each of them; afterwards every reading refines the modes that it probably belongs to.

    Parameters:
        false_alarm_every: Readings, or a duration, per false alarm on a healthy series.
        warmup: Readings that are only learnt from.
        max_modes: The most modes kept; beyond it the most alike are merged.
        keep_learning: After the warm-up, make new modes of every 100 or so flagged readings. By default an
            unknown mode is flagged for as long as it lasts.

    >>> import detectors
    >>> speeds = np.tile([0.0, 900.0, 1500.0], 100) + np.random.default_rng(0).normal(0, 5, 300)
    >>> detector = detectors.create("regimes", warmup=300)
    >>> _ = detector.update(speeds)
    >>> detector.update([1500, 0, 1200, 900]).anomaly.tolist()
    [False, False, True, False]

    The problem is that of Michálek (1992), *Hypotheses testing in mixtures of time series I*; the method
    is tocsin's own.
    """

    warmup: int = Field(1000, ge=20, le=10**9)
    max_modes: int = Field(8, ge=1, le=32)
    keep_learning: bool = False

    looks_back: ClassVar[bool] = False
    example: ClassVar[dict[str, object]] = {"warmup": 500}

    @property
    def width(self) -> int:
        return _MODES + MODE_WIDTH * (self.max_modes + 1)

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        _walk(self.warmup, self.keep_learning, self.run_lengths(states, batch), states, batch, out)

    def describe(self, finding: Finding) -> str:
        gap = abs(finding.deviation)
        nearest = finding.value - finding.deviation
        return f"{plain(finding.value, gap)} fits no known mode; the nearest is around {plain(nearest, gap)}"


@kernel
def _walk(
    warmup: int, keep_learning: bool, run_lengths: Floats, states: Floats, batch: Batch, out: Verdicts
) -> None:
    slots = (states.shape[1] - _MODES) // MODE_WIDTH
    views = np.empty((slots, _VIEW_WIDTH))
    for i, row in enumerate(batch.rows):
        state, value = states[row], batch.values[i]
        modes = state[_MODES:].reshape(slots, MODE_WIDTH)
        state[_SEEN] += 1
        if state[_SEEN] <= warmup or modes[0, COUNT] == 0:
            if state[_SEEN] > 1:
                state[_MEAN_STEP] += (abs(value - state[_LAST]) - state[_MEAN_STEP]) / (state[_SEEN] - 1)
            state[_LAST] = value
            _collect(state, modes, value, state[_SEEN] == warmup)
            continue
        used, nearest, distance = _measure(modes, state[_FLOOR], value, views)
        rarity = _rarity(views[:used], distance)
        out.score[i] = rarity_score(rarity)
        if rarity >= math.log(run_lengths[i]):
            out.anomaly[i] = True
            out.deviation[i] = value - modes[nearest, MEAN]
            if keep_learning:
                _collect(state, modes, value, False)
        # Leaving out every flagged reading would narrow the modes when flags are asked for often.
        if not out.anomaly[i] or distance < _PLAUSIBLE:
            total = 0.0
            for k in range(used):
                total += views[k, _DENSITY]
            for k in range(used if total > 0 else 0):
                include(modes[k], value, views[k, _DENSITY] / total, _MEMORY)


@kernel
def _collect(state: Floats, modes: Floats, value: float, last: bool) -> None:
    waiting = int(state[_WAITING]) + 1
    state[_BLOCK + waiting - 1] = value
    if last or waiting == BLOCK:
        block = state[_BLOCK : _BLOCK + waiting]
        sort(block)
        for i in range(1, waiting):
            gap = block[i] - block[i - 1]
            if gap > 0 and not 0 < state[_RESOLUTION] < gap:
                state[_RESOLUTION] = gap
        # No mode is narrower than the sensor's rounding, unless the series mostly stands still.
        rounding = max(
            min(state[_RESOLUTION], 2 * state[_MEAN_STEP]), 1e-14 * abs(block[waiting // 2]), 1e-50
        )
        state[_FLOOR] = rounding * rounding / 12
        waiting = absorb(modes, block, state[_FLOOR])
    state[_WAITING] = waiting


@kernel
def _measure(modes: Floats, floor: float, value: float, views: Floats) -> tuple[int, int, float]:
    """Fill in each mode's Student t prediction. Give their number, the nearest, and the distance to it."""
    used, nearest, distance, total = 0, 0, np.inf, 0.0
    while modes[used, COUNT] > 0:
        total += modes[used, COUNT]
        used += 1
    for k in range(used):
        freedom = min(modes[k, COUNT], _MEMORY) - 1
        scale = math.sqrt(max(modes[k, VARIANCE], floor) * (freedom + 2) / freedom)
        views[k, _CENTRE], views[k, _SCALE], views[k, _FREEDOM] = modes[k, MEAN], scale, freedom
        views[k, _SHARE] = modes[k, COUNT] / total
        z = abs(_normal_deviate(views, k, value))
        views[k, _DENSITY] = views[k, _SHARE] * math.exp(-z * z / 2) / scale
        if z < distance:
            nearest, distance = k, z
    return used, nearest, distance


@kernel
def _normal_deviate(views: Floats, k: int, value: float) -> float:
    """The z whose normal tail equals the value's Student tail under mode k, by Wallace's (1959) bound."""
    t, freedom = (value - views[k, _CENTRE]) / views[k, _SCALE], views[k, _FREEDOM]
    return math.copysign(math.sqrt((freedom - 0.5) * math.log1p(min(t * t, 1e300) / freedom)), t)


@kernel
def _rarity(views: Floats, distance: float) -> float:
    """Minus the log of the probability that a healthy reading is this far from every mode.

    That is the mass in the gaps between the modes' intervals. Counting both tails of each mode instead
    would be several times too cautious, because neighbours cover each other's tails.
    """
    z = min(distance, _FAR)
    for k in range(len(views)):
        freedom = views[k, _FREEDOM]
        views[k, _REACH] = views[k, _SCALE] * math.sqrt(freedom * math.expm1(z * z / (freedom - 0.5)))
    mass = 0.0
    for owner in range(-1, len(views)):
        start = views[owner, _CENTRE] + views[owner, _REACH] if owner >= 0 else -np.inf
        end = np.inf
        for k in range(len(views)):
            if views[k, _CENTRE] + views[k, _REACH] > start:
                end = min(end, views[k, _CENTRE] - views[k, _REACH])
        for k in range(len(views) if end > start else 0):
            low, high = _normal_deviate(views, k, start), _normal_deviate(views, k, end)
            if high < 0:
                low, high = -high, -low
            mass += views[k, _SHARE] * (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) / 2
    return (distance * distance - z * z) / 2 - math.log(mass)

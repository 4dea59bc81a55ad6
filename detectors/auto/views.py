"""The views of a series: its level, noise and shape over several windows."""

import numpy as np

from detectors.auto.forecast import ERROR_MEMORY, forecast, learn_forecast, outlier_limit
from detectors.auto.resolution import note_step
from detectors.auto.state import (
    ABSENT,
    COARSE_PATTERN,
    COARSENESS,
    FINE_PATTERN,
    HISTORY,
    MEAN_16,
    MEAN_64,
    MEAN_256,
    MEDIAN_7,
    MEDIAN_31,
    NOISE_16,
    NOISE_64,
    RECENT,
    SURPRISE,
    TWO_SIDED,
    VALUE,
    VIEWS,
    WINDOW,
    State,
)
from detectors.compiled import Floats, kernel

PATTERN_LENGTH = 16
_FINE_STRIDE = 4
_FIRST_VIEWED = 32


@kernel
def observe(state: State, value: float, views: Floats) -> None:
    """Take in a reading and fill `views`."""
    now = int(state.seen)
    for view in range(VIEWS):
        views[view] = ABSENT
    views[VALUE] = value
    if now:
        views[SURPRISE] = abs(value - forecast(state))
    state.despiked[now % RECENT] = learn_forecast(state, value)
    if now:
        _learn_step(state, abs(value - state.fine[(now - 1) % HISTORY]))
    views[MEDIAN_7] = _slide_median(state.sorted_7, state.fine, now, value)
    views[MEDIAN_31] = _slide_median(state.sorted_31, state.fine, now, value)
    state.fine[now % HISTORY] = value
    state.seen = count = now + 1

    views[MEAN_16] = mean_of_last(state.despiked, count, 16)
    views[MEAN_64] = mean_of_last(state.despiked, count, 64)
    views[NOISE_16] = mean_of_last(state.steps, count, 16)
    views[NOISE_64] = mean_of_last(state.steps, count, 64)
    if count % _FINE_STRIDE == 0:
        views[FINE_PATTERN] = _novelty(state, FINE_PATTERN, state.fine, count)
    if count % COARSENESS == 0:
        means = count // COARSENESS
        state.coarse[(means - 1) % HISTORY] = mean_of_last(state.despiked, count, COARSENESS)
        views[MEAN_256] = mean_of_last(state.coarse, means, 256 // COARSENESS)
        views[COARSE_PATTERN] = _novelty(state, COARSE_PATTERN, state.coarse, means)

    for view in range(0, TWO_SIDED, 2):
        if now < min(WINDOW[view] // 2, _FIRST_VIEWED):
            views[view] = ABSENT
        elif views[view] > ABSENT:
            views[view + 1] = -views[view]


@kernel
def mean_of_last(ring: Floats, count: int, window: int) -> float:
    """The mean of the newest entries of a ring that has been given `count`. Its length is a power of two."""
    window = min(window, count)
    mask = len(ring) - 1
    total = 0.0
    for position in range(count - window, count):
        total += ring[position & mask]
    return total / window


@kernel
def _learn_step(state: State, step: float) -> None:
    state.steps[int(state.seen) % RECENT] = min(step, outlier_limit(state, state.usual_step))
    state.usual_step += (step - state.usual_step) / min(state.seen, ERROR_MEMORY)
    note_step(state, step)


@kernel
def _slide_median(ordered: Floats, history: Floats, now: int, value: float) -> float:
    """Replace the window's oldest value by `value`, keeping it sorted."""
    size = min(now + 1, len(ordered))
    slot = size - 1
    if now >= size:
        oldest = history[(now - size) % HISTORY]
        while slot > 0 and ordered[slot] != oldest:
            slot -= 1
    while slot > 0 and ordered[slot - 1] > value:
        ordered[slot] = ordered[slot - 1]
        slot -= 1
    while slot < size - 1 and ordered[slot + 1] < value:
        ordered[slot] = ordered[slot + 1]
        slot += 1
    ordered[slot] = value
    return ordered[size // 2]


@kernel
def mismatch(ring: Floats, end: int, lag: int) -> float:
    """The summed distance between the pattern that ends before `end` and the one `lag` entries earlier."""
    distance = 0.0
    for position in range(end - PATTERN_LENGTH, end):
        distance += abs(ring[position % HISTORY] - ring[(position - lag) % HISTORY])
    return distance


@kernel
def _novelty(state: State, view: int, ring: Floats, count: int) -> float:
    """The mean distance from the ring's newest entries to their closest earlier match.

    Only a distance above the view's peak in this block can matter, so the search starts at the lag that
    matched last and gives up at the first match closer than that peak. Few searches run to the end.
    """
    lags = min(count, HISTORY) - 2 * PATTERN_LENGTH + 1
    if lags <= 0:
        return ABSENT
    close_enough = max(state.peak[view], 0.0) * PATTERN_LENGTH
    lag = max(int(state.match_lag[view - FINE_PATTERN]), PATTERN_LENGTH)
    closest = np.inf
    for _ in range(lags):
        distance = mismatch(ring, count, lag)
        if distance < closest:
            closest = distance
            state.match_lag[view - FINE_PATTERN] = lag
            if closest <= close_enough:
                return ABSENT if state.peak[view] > ABSENT else 0.0
        lag = lag + 1 if lag + 1 < PATTERN_LENGTH + lags else PATTERN_LENGTH
    return closest / PATTERN_LENGTH

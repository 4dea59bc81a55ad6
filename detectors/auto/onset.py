"""When a flagged change began, and how large it is."""

import numpy as np

from detectors.auto.state import (
    COARSE_PATTERN,
    COARSENESS,
    FINE_PATTERN,
    HISTORY,
    NOISE,
    PATTERN,
    REASON,
    TWO_SIDED,
    WINDOW,
    State,
)
from detectors.auto.tails import centre
from detectors.auto.views import PATTERN_LENGTH
from detectors.compiled import Floats, kernel


@kernel
def lag_and_deviation(state: State, view: int, viewed: float) -> tuple[int, float]:
    """For a view of more than one reading that has just been flagged at the value `viewed`."""
    count = int(state.seen)
    if REASON[view] == PATTERN:
        return _departure_from_match(state, view, count)
    sign = -1.0 if view < TWO_SIDED and view % 2 else 1.0
    past = np.empty(min(max(4 * WINDOW[view], 64), count - 1, HISTORY - 1))
    for age in range(len(past)):
        value = state.fine[(count - 1 - age) % HISTORY]
        if REASON[view] == NOISE:
            value = abs(value - state.fine[(count - 2 - age) % HISTORY])
        past[age] = sign * value
    length, mean_since = _latest_rise(past)
    return length - 1, sign * (max(mean_since, viewed) - centre(state, view))


@kernel
def _departure_from_match(state: State, view: int, count: int) -> tuple[int, float]:
    stride = COARSENESS if view == COARSE_PATTERN else 1
    ring = state.coarse if view == COARSE_PATTERN else state.fine
    newest, lag = count // stride - 1, int(state.match_lag[view - FINE_PATTERN])
    mismatch = np.empty(min(2 * PATTERN_LENGTH, min(newest + 1, HISTORY) - lag))
    balance = 0.0
    for age in range(len(mismatch)):
        difference = ring[(newest - age) % HISTORY] - ring[(newest - age - lag) % HISTORY]
        mismatch[age] = abs(difference)
        if age < PATTERN_LENGTH:
            balance += difference
    length, size = _latest_rise(mismatch)
    return length * stride - 1, size if balance >= 0 else -size


@kernel
def _latest_rise(past: Floats) -> tuple[int, float]:
    """The least-squares step up in `past`, which is newest first: its length, and the mean since."""
    mean = 0.0
    for age in range(len(past)):
        mean += (past[age] - mean) / (age + 1)
    best_length, best_fit, best_excess, excess = 1, -np.inf, 0.0, 0.0
    for length in range(1, len(past)):
        excess += past[length - 1] - mean
        fit = excess / np.sqrt(length * (len(past) - length))
        if fit > best_fit:
            best_length, best_fit, best_excess = length, fit, excess
    return best_length, mean + best_excess / best_length

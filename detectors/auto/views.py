"""The views of a series: its level, noise and shape over several windows."""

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
from detectors.compiled import Floats
from detectors.subroutines import inlined, subroutine

PATTERN_LENGTH = 16
_MASK = HISTORY - 1
_LAGS_AT_ONCE = 32
WORKSPACE = VIEWS + _LAGS_AT_ONCE
_FINE_STRIDE = 4
_FIRST_VIEWED = 32


@subroutine
def observe(state: State, value: float, views: Floats) -> None:
    """Take in a reading and fill `views`, which has the length `WORKSPACE`."""
    now = int(state.seen)
    for view in range(VIEWS):
        views[view] = ABSENT
    views[VALUE] = value
    if now:
        views[SURPRISE] = abs(value - forecast(state))
    state.despiked[now % RECENT] = learn_forecast(state, value)
    if now:
        _learn_step(state, value - state.fine[(now - 1) & _MASK])
    views[MEDIAN_7] = _slide_median(state.sorted_7, state.fine, now, value)
    views[MEDIAN_31] = _slide_median(state.sorted_31, state.fine, now, value)
    state.fine[now & _MASK] = value
    state.seen = count = now + 1

    views[MEAN_16] = mean_of_last(state.despiked, count, 16)
    views[MEAN_64] = mean_of_last(state.despiked, count, 64)
    views[NOISE_16] = mean_of_last(state.steps, count, 16)
    views[NOISE_64] = mean_of_last(state.steps, count, 64)
    if count % _FINE_STRIDE == 0:
        views[FINE_PATTERN] = _novelty(state, FINE_PATTERN, state.fine, count, views[VIEWS:])
    if count % COARSENESS == 0:
        means = count // COARSENESS
        state.coarse[(means - 1) & _MASK] = mean_of_last(state.despiked, count, COARSENESS)
        views[MEAN_256] = mean_of_last(state.coarse, means, 256 // COARSENESS)
        views[COARSE_PATTERN] = _novelty(state, COARSE_PATTERN, state.coarse, means, views[VIEWS:])

    for view in range(0, TWO_SIDED, 2):
        if now < min(WINDOW[view] // 2, _FIRST_VIEWED):
            views[view] = ABSENT
        elif views[view] > ABSENT:
            views[view + 1] = -views[view]


@inlined
def mean_of_last(ring: Floats, count: int, window: int) -> float:
    """The mean of the newest entries of a ring that has been given `count`. Its length is a power of two."""
    mask = len(ring) - 1
    # Four sums at once are quicker than one, whose additions must wait for each other.
    a = b = c = d = 0.0
    if count < window:
        for position in range(count):
            a += ring[position]
        return a / count
    if window == len(ring):
        for position in range(0, window, 4):
            at = position & mask
            a, b, c, d = a + ring[at], b + ring[at + 1], c + ring[at + 2], d + ring[at + 3]
    else:
        for at in range(count - window, count, 4):
            a, b = a + ring[at & mask], b + ring[(at + 1) & mask]
            c, d = c + ring[(at + 2) & mask], d + ring[(at + 3) & mask]
    return (a + b + c + d) / window


@subroutine
def _learn_step(state: State, change: float) -> None:
    step = abs(change)
    state.steps[int(state.seen) % RECENT] = min(step, outlier_limit(state, state.usual_step))
    state.usual_step += (step - state.usual_step) / min(state.seen, ERROR_MEMORY)
    note_step(state, change)


@inlined
def _slide_median(ordered: Floats, history: Floats, now: int, value: float) -> float:
    """Replace the window's oldest value by `value`, keeping it sorted."""
    size = min(now + 1, len(ordered))
    slot = size - 1
    if now >= size:
        oldest = history[(now - size) & _MASK]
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


@inlined
def mismatch(ring: Floats, end: int, lag: int) -> float:
    """The summed distance between the pattern that ends before `end` and the one `lag` entries earlier."""
    even = odd = 0.0
    for back in range(0, PATTERN_LENGTH, 2):
        at = end - PATTERN_LENGTH + back
        even += abs(ring[at & _MASK] - ring[(at - lag) & _MASK])
        odd += abs(ring[(at + 1) & _MASK] - ring[(at + 1 - lag) & _MASK])
    return even + odd


@subroutine
def _novelty(state: State, view: int, ring: Floats, count: int, distances: Floats) -> float:
    """The mean distance from the ring's newest entries to their closest earlier match.

    Only a distance above the view's peak in this block can matter, so the search starts at the lag that
    matched last and gives up at the first match closer than that peak. Few searches run to the end.
    """
    lags = min(count, HISTORY) - 2 * PATTERN_LENGTH + 1
    if lags <= 0:
        return ABSENT
    close_enough = max(state.peak[view], 0.0) * PATTERN_LENGTH
    lag = max(int(state.match_lag[view - FINE_PATTERN]), PATTERN_LENGTH)
    closest, left = mismatch(ring, count, lag), lags - 1
    while closest > close_enough and left > 0:
        lag = lag + 1 if lag + 1 < PATTERN_LENGTH + lags else PATTERN_LENGTH
        # As many lags at once as have their patterns in one piece of the ring.
        last = (count - PATTERN_LENGTH - lag) & _MASK
        together = min(_LAGS_AT_ONCE, left, PATTERN_LENGTH + lags - lag, last + 1)
        if last + PATTERN_LENGTH > HISTORY:
            together, distances[0] = 1, mismatch(ring, count, lag)
        else:
            _mismatches(ring, count, last - together + 1, together, distances)
        for i in range(together):
            if distances[i] < closest:
                closest = distances[i]
                state.match_lag[view - FINE_PATTERN] = lag + together - 1 - i
        lag, left = lag + together - 1, left - together
    if closest <= close_enough:
        return ABSENT if state.peak[view] > ABSENT else 0.0
    return closest / PATTERN_LENGTH


@subroutine
def _mismatches(ring: Floats, end: int, first: int, count: int, distances: Floats) -> None:
    """`mismatch` for the patterns that start at `first` and after, in a form that is vectorised."""
    for i in range(count):
        distances[i] = 0.0
    for part in range(0, PATTERN_LENGTH, 4):
        at, earlier = end - PATTERN_LENGTH + part, ring[first + part :]
        a, b, c, d = ring[at & _MASK], ring[(at + 1) & _MASK], ring[(at + 2) & _MASK], ring[(at + 3) & _MASK]
        for i in range(count):
            pair = abs(a - earlier[i]) + abs(b - earlier[i + 1])
            distances[i] += pair + (abs(c - earlier[i + 2]) + abs(d - earlier[i + 3]))

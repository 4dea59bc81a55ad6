"""How rare a view's value is, judged by the peaks that the view has reached before.

The past is cut into blocks, and only each block's peak is kept: peaks are nearly independent even when
readings are not. The upper half of them gives a generalised Pareto tail (Pickands, 1975). A *rarity*
is the logarithm of the number of healthy readings per alarm that strange.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors.auto.state import (
    ABSENT,
    BLOCKS,
    IS_MEDIAN,
    NOISE,
    NOISE_16,
    NOISE_64,
    PATTERN,
    REASON,
    SURPRISE,
    TWO_SIDED,
    VIEWS,
    WINDOW,
    State,
)
from detectors.compiled import Floats, kernel

_FIRST_BLOCK, _LONGEST_BLOCK = 8, 256
MEMORY = BLOCKS * _LONGEST_BLOCK
_FEWEST_PEAKS = 6
_ROUNDING = 1e-12
_TINY, _FARTHEST = 1e-300, 1e15


class Tuning(NamedTuple):
    """The constants that were fitted to data. `benchmarks.auto` varies them; docs/auto.md says on what."""

    base_rarity: float = 5.0
    """With the next two, the rarity of a value that just reaches the bar."""
    age_weight: float = 0.25
    window_weight: float = 0.2
    robust_bonus: float = 0.3
    """Added to the rarity of medians and taken from that of noise."""
    range_margin: float = 0.02
    """Added to a tail's scale, as a share of the view's usual range."""
    jump_margin: float = 0.003
    """Likewise, as a share of the largest forecast error that is routine."""
    quantum_floor: float = 0.2
    """The least scale, in steps of the sensor's resolution."""
    pattern_floor: float = 1.5
    """The least scale of a pattern's distance, in routine jumps that come one reading early or late."""
    doubt: float = 0.5
    """Divided by the number of independent peaks, it fattens a tail that rests on few."""
    heavy: float = 1.0
    forgiveness_cost: float = 3.0
    """The rarity that a value loses if it is strange only with the highest peaks left out."""
    cap: float = 4.0
    startup: float = 0.125


_FORGIVEN = 2


@kernel
def rarity(state: State, view: int, value: float, tuning: Tuning) -> float:
    """The rarity of a view's value. It is at most 0 for an ordinary one."""
    if value <= state.usual_peak[view]:
        return 0.0
    scale, shape = state.scale[view], state.shape[view]
    if value <= state.recent_peak[view]:
        # An excursion is news only while it grows.
        return state.rarity_at_bar[view] + (value - max(state.recent_peak[view], state.bar[view])) / scale - 1
    return state.rarity_at_bar[view] + max(
        _pareto((value - state.bar[view]) / scale, shape),
        _pareto((value - state.forgiving_bar[view]) / scale, shape) - tuning.forgiveness_cost,
    )


@kernel
def limit(state: State, view: int, wanted_rarity: float, tuning: Tuning) -> float:
    """The value at which a view reaches that rarity."""
    scale, shape = state.scale[view], state.shape[view]
    beyond = wanted_rarity - state.rarity_at_bar[view]
    reached = state.bar[view] + scale * _inverse_pareto(beyond, shape)
    if state.forgiving_bar[view] < state.bar[view]:
        forgiving = _inverse_pareto(beyond + tuning.forgiveness_cost, shape)
        reached = min(reached, state.forgiving_bar[view] + scale * forgiving)
    return max(reached, state.recent_peak[view], state.usual_peak[view])


@kernel
def _pareto(excess: float, shape: float) -> float:
    return math.log1p(shape * min(excess, _FARTHEST)) / shape if excess > 0 else excess


@kernel
def _inverse_pareto(log_odds: float, shape: float) -> float:
    return math.expm1(shape * log_odds) / shape if log_odds > 0 else log_odds


@kernel
def start_tails(state: State) -> None:
    state.block_length = _FIRST_BLOCK
    for view in range(VIEWS):
        state.peak[view] = state.recent_peak[view] = ABSENT
        state.usual_peak[view] = -ABSENT


@kernel
def learn_tails(state: State, views: Floats, tuning: Tuning) -> None:
    for view in range(VIEWS):
        state.peak[view] = max(state.peak[view], views[view])
        state.recent_peak[view] = max(state.recent_peak[view], views[view])
    state.block_fill += 1
    if state.block_fill >= state.block_length:
        _close_block(state)
        _fit(state, tuning)


@kernel
def _close_block(state: State) -> None:
    """Blocks double in length whenever they run out; at their longest, the oldest is dropped instead."""
    count, peaks = int(state.block_count), state.peaks
    if count == BLOCKS:
        count -= 1
        for block in range(count):
            for view in range(VIEWS):
                peaks[block, view] = peaks[block + 1, view]
    for view in range(VIEWS):
        peaks[count, view] = state.recent_peak[view] = state.peak[view]
        state.peak[view] = ABSENT
    count += 1
    if count == BLOCKS and state.block_length < _LONGEST_BLOCK:
        count //= 2
        state.block_length *= 2
        for block in range(count):
            for view in range(VIEWS):
                peaks[block, view] = max(peaks[2 * block, view], peaks[2 * block + 1, view])
    state.block_count, state.block_fill = count, 0


@kernel
def centre(state: State, view: int) -> float:
    """The middle of a view's usual range; zero for a distance."""
    if view == NOISE_16:
        view = NOISE_64
    opposite = view ^ 1
    if view >= TWO_SIDED or state.usual_peak[view] == -ABSENT:
        return 0.0
    return (state.usual_peak[view] - state.usual_peak[opposite]) / 2


@kernel
def _fit(state: State, tuning: Tuning) -> None:
    blocks = int(state.block_count)
    # A young series' first blocks are start-up: windows half full, and every pattern new.
    first = int(blocks * tuning.startup) if state.seen < MEMORY else 0
    ranked, counts = np.empty((VIEWS, BLOCKS)), np.zeros(VIEWS, np.int64)
    for view in range(VIEWS):
        for block in range(first, blocks):
            peak, slot = state.peaks[block, view], counts[view]
            if peak > ABSENT:
                while slot > 0 and ranked[view, slot - 1] < peak:
                    ranked[view, slot] = ranked[view, slot - 1]
                    slot -= 1
                ranked[view, slot] = peak
                counts[view] += 1
        state.usual_peak[view] = ranked[view, counts[view] // 2] if counts[view] >= _FEWEST_PEAKS else -ABSENT
    for view in range(VIEWS):
        if counts[view] >= _FEWEST_PEAKS:
            _fit_view(state, view, ranked[view], counts[view] // 2, tuning)


@kernel
def _fit_view(state: State, view: int, ranked: Floats, top: int, tuning: Tuning) -> None:
    """Fit a tail to the `top` highest of the peaks, which are `ranked` from the highest down."""
    usual, middle, window = ranked[top], centre(state, view), WINDOW[view]
    jump = state.usual_peak[SURPRISE] if state.usual_peak[SURPRISE] < -ABSENT else 0.0
    margin = tuning.range_margin * max(ranked[1] - middle, 0.0) + tuning.jump_margin * jump
    floor = tuning.quantum_floor * state.quantum / (1.0 if IS_MEDIAN[view] else math.sqrt(window))
    if REASON[view] == PATTERN:
        floor = max(floor, tuning.pattern_floor * jump / window)
    floor = max(floor, _ROUNDING * abs(state.level[0]), _TINY)

    # In an exponential tail the gaps between ranked peaks, each times its rank, all estimate the scale
    # (Rényi, 1953). The highest gaps are capped, since they may be faults.
    suspect = min(_FORGIVEN, top - 2)
    gaps = 0.0
    for rank in range(suspect, top):
        gaps += (rank + 1) * (ranked[rank] - ranked[rank + 1])
    widest = tuning.cap * max(gaps / (top - suspect) + margin, floor)
    for rank in range(suspect):
        gaps += min((rank + 1) * (ranked[rank] - ranked[rank + 1]), widest)
    spread = gaps / top
    scale = max(spread + margin, floor)

    # So few peaks cannot give the shape directly. Their spread over their height can: that ratio is the
    # shape in a power-law tail, and known for a Gaussian one.
    gaussian_ratio = 0.5 / math.log(2 * max(2.0, state.block_length / window))
    heaviness = spread / (max(usual - middle, 0.0) + margin + floor) - gaussian_ratio
    remembered = state.block_count * state.block_length
    independent_peaks = min(top, remembered / (2 * window))
    state.shape[view] = min(max(tuning.heavy * heaviness, 0.0) + tuning.doubt / independent_peaks, 2.0)
    state.scale[view] = scale

    expected_record = usual + scale * math.log(top)
    state.bar[view] = max(ranked[0], expected_record)
    state.forgiving_bar[view] = max(ranked[_FORGIVEN], expected_record)
    state.rarity_at_bar[view] = (
        tuning.base_rarity
        + tuning.age_weight * math.log(remembered)
        - tuning.window_weight * math.log(window)
        + tuning.robust_bonus * (1.0 if IS_MEDIAN[view] else -1.0 if REASON[view] == NOISE else 0.0)
    )

"""A sensor's resolution: the smallest change that it reports. No change that small is news."""

import numpy as np

from detectors.auto.state import HISTORY, State
from detectors.compiled import kernel

_NEGLIGIBLE_TRAVEL = 0.02
_OUTLYING_STEPS = 4


@kernel
def note_step(state: State, step: float) -> None:
    if step > 0 and (state.smallest_step == 0 or step < state.smallest_step):
        state.smallest_step = step


@kernel
def estimate_quantum(state: State) -> None:
    """Find the smallest step that matters.

    Scaling and averaging leave jitter on a coarse sensor's levels, so steps are ignored that together
    make up a negligible share of the distance travelled.
    """
    count = int(state.seen)
    steps = np.empty(min(count, HISTORY) - 1)
    for age in range(len(steps)):
        steps[age] = abs(state.fine[(count - 1 - age) % HISTORY] - state.fine[(count - 2 - age) % HISTORY])
    for _ in range(_OUTLYING_STEPS):
        largest = 0
        for age in range(len(steps)):
            if steps[age] > steps[largest]:
                largest = age
        steps[largest] = 0.0
    travel = cut = 0.0
    for step in steps:
        travel += step
        cut = max(cut, step)
    state.quantum = state.smallest_step
    while cut > 0:
        below, least_above = 0.0, np.inf
        for step in steps:
            if step < cut:
                below += step
            else:
                least_above = min(least_above, step)
        if below <= _NEGLIGIBLE_TRAVEL * travel:
            state.quantum = least_above
            return
        cut /= 2

"""How finely a series can be read: its smallest change, and how often it changes direction.

A coarse sensor, a set point and a historian's straight lines all repeat themselves. Their many readings
hold few facts, so averaging them proves little, and a move of the usual size is no news.
"""

import numpy as np

from detectors.auto.state import HISTORY, State, Swings
from detectors.subroutines import subroutine

_NEGLIGIBLE_TRAVEL = 0.02
_OUTLYING_STEPS = 4
_FEWEST_TURNS, _FEWEST_READINGS = 16, 8192


@subroutine
def note_step(state: State, step: float) -> None:
    """Learn the signed step from the last reading."""
    swings = state.swings
    swings.readings += 1
    if step == 0:
        return
    if state.smallest_step == 0 or abs(step) < state.smallest_step:
        state.smallest_step = abs(step)
    direction = 1.0 if step > 0 else -1.0
    swings.turns += direction != swings.direction
    swings.direction = direction
    swings.travel += abs(step)
    if swings.turns > 2 * _FEWEST_TURNS and swings.readings > 2 * _FEWEST_READINGS:
        swings.turns, swings.readings, swings.travel = (
            swings.turns / 2,
            swings.readings / 2,
            swings.travel / 2,
        )


@subroutine
def swing_length(swings: Swings) -> float:
    """The mean number of readings between changes of direction: 1.5 in noise, 2 in a random walk."""
    return swings.readings / max(swings.turns, 1.0)


@subroutine
def swing_size(swings: Swings) -> float:
    return swings.travel / max(swings.turns, 1.0)


@subroutine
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

"""How long a condition has held, in readings or in event time."""

from datetime import timedelta
from typing import NamedTuple

from detectors.compiled import Floats, kernel
from detectors.spans import milliseconds

_READINGS, _SINCE, _LAST_TIME = range(3)
TIMER_WIDTH = 3

# A longer step between two readings may be a wrong clock, so it counts only once the next one agrees.
WILD_STEP_MS = 86_400_000


class Wait(NamedTuple):
    """A span, in the form that kernels take."""

    length: int
    timed: bool

    @classmethod
    def of(cls, span: int | timedelta) -> "Wait":
        return cls(milliseconds(span), True) if isinstance(span, timedelta) else cls(span, False)


@kernel
def believed_time(time: float, previous: float) -> float:
    """A reading's time, unless it has leapt so far ahead of the previous one's that it may be wrong."""
    return previous if time - previous > WILD_STEP_MS else time


@kernel
def has_lasted(timer: Floats, time: int, restart: bool, wait: Wait) -> tuple[bool, int]:
    """Count one more reading: whether the wait is over, and how many readings it has taken."""
    previous = timer[_LAST_TIME]
    timer[_LAST_TIME] = time
    if restart:
        timer[_READINGS], timer[_SINCE], previous = 0, time, time
    elif timer[_READINGS] == 1 and time - previous > WILD_STEP_MS:
        timer[_SINCE] = time
    # Two readings in a row before the start mean that the start was dated in the future.
    timer[_SINCE] = min(timer[_SINCE], max(time, previous))
    timer[_READINGS] += 1
    elapsed = max(believed_time(time, previous) - timer[_SINCE], 0.0) if wait.timed else timer[_READINGS]
    return elapsed >= wait.length, int(timer[_READINGS])

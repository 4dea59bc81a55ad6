"""A silent sensor."""

from datetime import timedelta
from typing import ClassVar

from pydantic import field_validator

from detectors.algorithm import Algorithm, Batch, Finding, Verdicts
from detectors.compiled import Floats, kernel
from detectors.spans import Duration, format_duration, milliseconds

_STARTED, _LAST_TIME, _TIME_BEFORE = range(3)
_WRONG_CLOCK_MS = 30 * 86_400_000


class Stale(Algorithm):
    """Flags the reading that ends a silence. The worker does not wait for it, but alarms on time.

    A step in time more than 30 days beyond `after` is taken for a wrong clock, not for a silence.

    Parameters:
        after: The longest allowed silence.

    >>> import detectors
    >>> detectors.detect("stale", [1, 1, 1], times=[0, 1000, 99_000], after="1m").anomaly.tolist()
    [False, False, True]
    """

    latching: ClassVar[bool] = True
    looks_back: ClassVar[bool] = False
    directional: ClassVar[bool] = False

    after: Duration = timedelta(minutes=10)

    @field_validator("after")
    @classmethod
    def _is_positive(cls, after: timedelta) -> timedelta:
        if not after:
            raise ValueError("should be longer than zero")
        return after

    @property
    def width(self) -> int:
        return 3

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        _walk(milliseconds(self.after), states, batch, out)

    def describe(self, finding: Finding) -> str:
        return f"no reading for more than {format_duration(self.after)}"


@kernel
def _walk(after_ms: int, states: Floats, batch: Batch, out: Verdicts) -> None:
    for i, row in enumerate(batch.rows):
        state, time = states[row], batch.times[i]
        if state[_STARTED] == 0:
            state[_STARTED], state[_LAST_TIME], state[_TIME_BEFORE] = 1, time, time
        # Measured from the later of two readings, so that one late reading opens no gap.
        gap = time - max(state[_LAST_TIME], state[_TIME_BEFORE])
        state[_TIME_BEFORE], state[_LAST_TIME] = state[_LAST_TIME], time
        if 0 < gap <= after_ms + _WRONG_CLOCK_MS:
            out.anomaly[i], out.score[i] = gap > after_ms, gap / (gap + after_ms)

"""From flags to alarms: filters, debounce, raising and clearing, for a whole batch in one kernel."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.algorithm import Batch, Verdicts
from detectors.charts.stale import Stale
from detectors.charts.timer import Wait, believed_time
from detectors.compiled import kernel
from detectors.debounce import clears_debounce
from detectors.records import Record, Records
from detectors.spans import milliseconds
from processor.config import Rule
from processor.engine.onset import remember, time_ago

CLOSED, OPEN, UNPUBLISHED = range(3)
_LEVEL_WINDOW = 200


class AlarmState(Record):
    """One series' alarm under one rule. It is saved, so a change needs an entry in `migrations`."""

    seen: int
    time: int  # of the latest reading
    value: float
    level: float  # a slow mean: the expected value, for detectors without a band
    flag_seen: int  # the latest flag
    flag_time: int
    kept_seen: int  # the latest flag that passed the debounce; 0 if none has
    kept_time: int
    suppressed: int
    status: int
    onset: int


class Transition(Record):
    """An alarm being raised or cleared: the numbers of one alert."""

    index: int  # of the reading that decided it
    raised: bool
    time: int
    value: float
    onset: int
    suppressed: int
    kept_seen: int
    kept_time: int


class Disposition(IntEnum):
    """What became of a reading under a rule."""

    QUIET, WARMING, RAISED, DEBOUNCED, TOO_OLD = range(5)


QUIET, WARMING, RAISED, DEBOUNCED, TOO_OLD = map(int, Disposition)


class Policy(NamedTuple):
    """A rule's settings, in the form that the kernel takes."""

    debounce: Wait
    clear: Wait
    latching: bool
    silence_ms: int
    """How long a series may be silent; 0 unless the detector is `stale`."""
    sign: int
    min_deviation: float
    armed_after: int

    @classmethod
    def of(cls, rule: Rule) -> "Policy":
        algorithm = rule.detector.algorithm
        return cls(
            debounce=Wait.of(rule.debounce_window),
            clear=Wait.of(rule.clear_window),
            latching=algorithm.latching,
            silence_ms=milliseconds(algorithm.after) if isinstance(algorithm, Stale) else 0,
            sign={"both": 0, "up": 1, "down": -1}[rule.direction] * algorithm.directional,
            min_deviation=rule.min_deviation * algorithm.directional,
            armed_after=algorithm.armed_after,
        )


@kernel
def advance(
    policy: Policy,
    oldest: int,
    alarms: Records[AlarmState],
    trails: NDArray[np.int64],
    batch: Batch,
    verdicts: Verdicts,
    dispositions: NDArray[np.uint8],
    changes: Records[Transition],
) -> int:
    """Apply a batch's verdicts to its series' alarms. Returns the number of `changes`.

    Alarms raised before the time `oldest` are followed, but yield no change.
    """
    count = 0
    for i, row in enumerate(batch.rows):
        alarm, time, value = alarms[row], batch.times[i], batch.values[i]
        if alarm.seen == 0:
            alarm.time = time
        if trails.shape[1]:
            remember(trails[row], alarm.seen, time)
        flagged = verdicts.anomaly[i] and _is_wanted(policy, verdicts, i, value, alarm.level)
        disposition = WARMING if alarm.seen < policy.armed_after else QUIET

        if policy.silence_ms and flagged and alarm.status == CLOSED:
            disposition = TOO_OLD
            if time >= oldest:
                disposition = RAISED
                raise_silence(alarm, policy.silence_ms, i, changes[count])
                count += 1
        previous = alarm.time
        alarm.seen += 1
        alarm.time, alarm.value = time, value
        alarm.level += (value - alarm.level) / min(alarm.seen, _LEVEL_WINDOW)

        if flagged and not policy.silence_ms:
            alarm.flag_seen, alarm.flag_time = alarm.seen, max(time, previous)
            disposition = _debounce(policy, oldest, alarm)
            if disposition == RAISED:
                lag = verdicts.lag[i]
                onset = time_ago(trails[row], alarm.seen - 1, lag) if lag and trails.shape[1] else time
                _raise(alarm, i, time, min(onset, time), changes[count])
                count += 1
        elif alarm.status != CLOSED and (policy.silence_ms or _has_calmed(policy.clear, alarm, previous)):
            if alarm.status == OPEN:
                clear(alarm, i, time, changes[count])
                count += 1
            alarm.status = CLOSED
        dispositions[i] = disposition
    return count


@kernel
def _is_wanted(policy: Policy, verdicts: Verdicts, i: int, value: float, level: float) -> bool:
    deviation = verdicts.deviation[i]
    if math.isnan(deviation):
        centre = (verdicts.lower[i] + verdicts.upper[i]) / 2
        deviation = value - (level if math.isnan(centre) else centre)
    return abs(deviation) >= policy.min_deviation and (policy.sign == 0 or deviation * policy.sign > 0)


@kernel
def _debounce(policy: Policy, oldest: int, alarm: AlarmState) -> int:
    if policy.latching and alarm.status != CLOSED:
        # A condition that began too long ago to publish is news once it proves to hold still.
        if alarm.status == OPEN or alarm.time < oldest:
            return QUIET
    elif alarm.kept_seen:
        now, kept = (alarm.time, alarm.kept_time) if policy.debounce.timed else (alarm.seen, alarm.kept_seen)
        if not clears_debounce(now, kept, policy.debounce.length):
            alarm.suppressed += 1
            return DEBOUNCED
    alarm.kept_seen, alarm.kept_time = alarm.seen, alarm.time
    if alarm.time >= oldest:
        return RAISED
    if alarm.status == CLOSED:
        alarm.status = UNPUBLISHED
    return TOO_OLD


@kernel
def _has_calmed(wait: Wait, alarm: AlarmState, previous: int) -> bool:
    if not wait.timed or wait.length == 0:
        return alarm.seen - alarm.flag_seen >= wait.length
    # Two readings in a row before the flag mean that the flag was dated in the future.
    alarm.flag_time = min(alarm.flag_time, max(alarm.time, previous))
    return believed_time(alarm.time, previous) - alarm.flag_time >= wait.length


@kernel
def _raise(alarm: AlarmState, index: int, time: int, onset: int, change: Transition) -> None:
    if alarm.status != OPEN:
        alarm.status, alarm.onset = OPEN, onset
    _note(alarm, index, time, onset, change)


@kernel
def raise_silence(alarm: AlarmState, silence_ms: int, index: int, change: Transition) -> None:
    """The same change whether the clock or the next reading reveals the silence."""
    alarm.kept_seen, alarm.kept_time = alarm.seen, alarm.time
    _raise(alarm, index, alarm.time + silence_ms, alarm.time, change)


@kernel
def clear(alarm: AlarmState, index: int, time: int, change: Transition) -> None:
    alarm.status = CLOSED
    _note(alarm, index, time, alarm.onset, change)


@kernel
def withdraw(alarms: Records[AlarmState], changes: Records[Transition]) -> None:
    clear(alarms[0], 0, alarms[0].time, changes[0])


@kernel
def _note(alarm: AlarmState, index: int, time: int, onset: int, change: Transition) -> None:
    change.index, change.raised, change.time, change.onset = index, alarm.status == OPEN, time, onset
    change.value, change.suppressed = alarm.value, alarm.suppressed
    change.kept_seen, change.kept_time = alarm.kept_seen, alarm.kept_time
    alarm.suppressed = 0

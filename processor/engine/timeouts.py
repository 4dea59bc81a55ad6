"""Where the clock decides: the alarms that change because no reading comes."""

from collections.abc import Iterable

import numpy as np

from detectors.compiled import Flags, Ints, kernel
from detectors.records import Records
from processor.config import Rule
from processor.engine.alarms import CLOSED, OPEN, AlarmState, Policy, Transition, clear, raise_silence


def raises(policy: Policy) -> bool:
    """Time alone can raise the alarm, so its series must stay in memory."""
    return policy.silence_ms > 0


def shortest_timeout_ms(rules: Iterable[Rule], default: int) -> int:
    """The shortest time that any of the rules waits for, if that is below the default."""
    policies = map(Policy.of, rules)
    waits = [wait for p in policies for wait in (p.silence_ms, p.clear.length * p.clear.timed) if wait]
    return min([default, *waits])


def overdue(policy: Policy, statuses: Ints, silent_ms: Ints) -> Flags:
    """Which alarms change by their series having been silent that long."""
    if raises(policy):
        return (silent_ms > policy.silence_ms) & (statuses == CLOSED)
    if policy.clear.timed and not policy.latching:
        return (silent_ms >= policy.clear.length) & (statuses == OPEN)
    return np.zeros(len(statuses), np.bool_)


@kernel
def expire(policy: Policy, alarms: Records[AlarmState], row: int, out: Records[Transition]) -> None:
    """Raise or clear an overdue alarm."""
    alarm = alarms[row]
    if policy.silence_ms:
        raise_silence(alarm, policy.silence_ms, 0, out[0])
    else:
        clear(alarm, 0, max(alarm.flag_time + policy.clear.length, alarm.time), out[0])

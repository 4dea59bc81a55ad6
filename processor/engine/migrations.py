"""Brings a series record of an earlier release up to date. Detectors migrate their own rows, in `upgrade`.

To change a saved structure: raise `RECORD_VERSION`, add the outgoing layout here, and write a new sample.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors import StateError
from processor.engine.alarms import AlarmState
from processor.engine.record import Body


def _layout(fields: str, floats: str) -> np.dtype[np.void]:
    return np.dtype([(name, "<f8" if name in floats.split() else "<i8") for name in fields.split()])


# Spelt out, so that no edit of `AlarmState` can change how a released record is read.
ALARM_LAYOUTS = {
    1: _layout(
        "seen time value level flag_seen flag_time kept_seen kept_time suppressed status onset", "value level"
    ),
}


def migrate(version: int, body: Body, layout: np.dtype[np.void] = AlarmState.dtype) -> Body:
    """The body as this release would have saved it. Fields are matched by name, and new ones are 0."""
    stored = ALARM_LAYOUTS.get(version, layout)
    for rule in body.rules:
        if len(rule.alarm) != stored.itemsize:
            raise StateError(f"the alarm of rule {rule.name!r} is damaged")
        if stored != layout:
            old: NDArray[Any] = np.frombuffer(rule.alarm, stored)
            new = np.zeros(1, layout)
            for name in set(stored.names or ()) & set(layout.names or ()):
                new[name] = old[name]
            rule.alarm = new.tobytes()
    return body

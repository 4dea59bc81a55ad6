"""One rule at work: the detector states and alarms of the series that it matches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.algorithm import LARGEST_VALUE, Batch, Verdicts
from detectors.charts.condition import Condition, Deadline
from detectors.compiled import Flags, Floats, Ints
from detectors.detector import open_row
from detectors.records import Records
from processor.config import Rule
from processor.engine import flags, timeouts
from processor.engine.admission import Marks
from processor.engine.alarms import AlarmState, Policy, Transition
from processor.engine.alert import Alert
from processor.engine.flags import Findings
from processor.engine.messages import Subject, explain
from processor.engine.onset import TRAIL_WIDTH
from processor.engine.record import SavedRule
from processor.engine.rows import RowPool, as_objects, grown
from processor.readings import Readings

_NO_DEADLINES = Deadline.zeros(0)

Naming = Callable[[int], tuple[str, str | None]]
"""The name and the asset of the series in a slot."""


@dataclass(frozen=True, slots=True)
class RuleVerdicts:
    """What one rule made of a batch. `verdicts` and `dispositions` have one entry per chosen reading."""

    rule: Rule
    readings: Readings
    """The live readings of the batch."""
    inputs: Ints | slice
    """Where each of those was among the readings given to the engine."""
    chosen: Ints | slice
    """Which of `readings` belong to series that the rule matches."""
    verdicts: Verdicts
    dispositions: NDArray[np.uint8]
    """Values of `Disposition`."""


@dataclass(frozen=True, slots=True)
class Judgement:
    """The result of `RuleRunner.judge`."""

    chosen: Ints | slice
    verdicts: Verdicts
    dispositions: NDArray[np.uint8]
    alerts: list[tuple[int, Alert]]
    """Each with the index of its reading."""


class RuleRunner:
    """Runs one rule on the series that it matches, which it knows by their slots in the index."""

    def __init__(self, rule: Rule, naming: Naming) -> None:
        self.rule, self.policy = rule, Policy.of(rule)
        self._algorithm, self._naming = rule.detector.algorithm, naming
        self.is_condition = isinstance(self._algorithm, Condition)
        self._pool = RowPool()
        self._row_of = np.zeros(0, np.int64)
        self._states = np.zeros((0, self._algorithm.width))
        self._alarms = AlarmState.zeros(0)
        self._trails = np.zeros((0, TRAIL_WIDTH if self._algorithm.looks_back else 0), np.int64)
        self._changes = Transition.zeros(256)
        self.record_bytes = 64 + AlarmState.dtype.itemsize + 8 * self._trails.shape[1]
        self.record_bytes += 8 * self._algorithm.width

    @property
    def is_idle(self) -> bool:
        """No series has been added yet."""
        return not self._pool.size

    def make_room(self, slots: int) -> None:
        self._row_of = grown(self._row_of, slots, fill=-1)

    def add(self, slots: Ints) -> None:
        self._row_of[slots] = self._pool.take(len(slots))
        self._states = grown(self._states, self._pool.size)
        self._alarms = grown(self._alarms, self._pool.size)
        self._trails = grown(self._trails, self._pool.size)

    def drop(self, slots: Ints) -> None:
        rows = self._row_of[slots[self.has(slots)]]
        self._states[rows], self._alarms[rows], self._trails[rows] = 0, 0, 0
        self._row_of[slots] = -1
        self._pool.give_back(rows)

    def has(self, slots: Ints | int) -> Flags:
        return self._row_of[slots] >= 0

    def column(self, field: str, slots: Ints, absent: int = 0) -> Ints:
        """One field of those series' alarms."""
        rows = self._row_of[slots]
        return rows * 0 + absent if self.is_idle else np.where(rows >= 0, self._alarms[field][rows], absent)

    def alarm(self, slot: int) -> Records[AlarmState]:
        """One series' alarm, as an array of one that may be written to."""
        return self._alarms[self._row_of[slot] :][:1]

    def conclusions(self, slot: int) -> list[str]:
        return self._algorithm.conclusions(self._states[self._row_of[slot]])

    def subject(self, slot: int) -> Subject:
        return Subject(*self._naming(slot), self.rule.name, self.rule.detector.type)

    def judge(
        self, given: Batch, marks: Marks, now: int, oldest: int, signal: Floats | None = None
    ) -> Judgement | None:
        """Score the readings of this rule's series; `given.rows` are slots.

        If there is a `signal`, the detector is shown that in place of the values.
        """
        rows = self._row_of[given.rows]
        chosen: Ints | slice = slice(None) if rows.min() >= 0 else np.flatnonzero(rows >= 0)
        batch = Batch(rows[chosen], given.times[chosen], given.values[chosen])
        if not len(batch.rows):
            return None
        shown = batch if signal is None else batch._replace(values=signal[chosen])
        found = Findings(batch, marks[chosen], *self._detect(self._states, shown), now, oldest)
        dispositions, alerts, done = np.empty(len(batch.rows), np.uint8), [], 0
        while done < len(batch.rows):
            done, count = flags.advance(
                self.policy, self._alarms, self._trails, found, dispositions, self._changes, done
            )
            for change in as_objects(self._changes[:count]):
                index = change.index if isinstance(chosen, slice) else int(chosen[change.index])
                verdicts = found.verdicts if signal is None else None
                alert = explain(self.subject(given.rows[index]), self.rule, self.policy, change, verdicts)
                alerts.append((index, alert))
        return Judgement(chosen, found.verdicts, dispositions, alerts)

    def expire(self, slots: Ints, clocks: timeouts.Clocks) -> list[tuple[int, Alert]]:
        """The alerts that the clock decides, each with its series' slot."""
        rows, alerts, done = self._row_of[slots], [], 0
        while done < len(rows):
            done, count = timeouts.expire(self.policy, self._alarms, rows, clocks, self._changes, done)
            for change in as_objects(self._changes[:count]):
                slot = int(slots[change.index])
                alerts.append((slot, explain(self.subject(slot), self.rule, self.policy, change, None)))
        return alerts

    def await_first(self, slot: int, time: int, arrived: int) -> None:
        """Start the clock on a series of which no reading is known, if silence is what the rule watches."""
        if self.policy.silence:
            alarm = self.alarm(slot)
            alarm["time"][0] = alarm["since"][0] = time
            alarm["arrived"][0], alarm["due"][0] = arrived, time + self.policy.timeout_ms

    def foresee(self, slot: int) -> None:
        """Work out a condition's deadline from a state that was saved without one."""
        alarm, state = self.alarm(slot), self._states[self._row_of[slot]][None].copy()
        last = Batch(np.zeros(1, np.int64), alarm["time"].copy(), alarm["value"].copy())
        deadline = self._detect(state, last)[1]
        for field in ("due", "since", "side"):
            alarm[field][:] = deadline[field]
        alarm["told"][:] = 1 << deadline["side"]
        if self.policy.silence:
            alarm["raised_time"][:] += self.policy.timeout_ms

    def save(self, slots: Ints) -> Iterator[SavedRule | None]:
        """For each series its saved form, or None if the rule does not match it."""
        rule, version = self.rule, self._algorithm.state_version
        about = (rule.name, rule.detector.type, rule.severity, rule.state_fingerprint, version)
        rows, arrays = self._row_of[slots], (self._alarms, self._trails, self._states)
        columns: list[Any] = [_row_bytes(array[rows[rows >= 0]]) for array in arrays]
        parts = zip(*columns, repeat(rule.fingerprint))
        return (SavedRule(*about, *next(parts)) if row >= 0 else None for row in rows.tolist())

    def restore(self, slot: int, saved: SavedRule) -> None:
        row = self._row_of[slot]
        self._states[row] = open_row(self._algorithm, saved.state_version, saved.state)
        self._alarms[row] = np.frombuffer(saved.alarm, AlarmState.dtype)[0]
        if len(saved.trail) == self._trails[row].nbytes:
            self._trails[row] = np.frombuffer(saved.trail, "<i8")
        else:
            self._trails[row] = self._alarms["time"][row]

    def _detect(self, states: Floats, batch: Batch) -> tuple[Verdicts, Records[Deadline]]:
        if not isinstance(self._algorithm, Condition):
            return self._algorithm.judge(states, batch), _NO_DEADLINES
        verdicts, deadlines = Verdicts.blank(len(batch.rows)), Deadline.zeros(len(batch.rows))
        values = np.clip(batch.values, -LARGEST_VALUE, LARGEST_VALUE)
        self._algorithm.walk_ahead(states, batch._replace(values=values), verdicts, deadlines)
        return verdicts, deadlines


def _row_bytes(array: Any) -> list[bytes]:
    if not array.size:
        return [b""] * len(array)
    return array.view(f"V{array.nbytes // len(array)}").ravel().tolist()

"""One rule at work: the detector states and alarms of the series that it matches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.algorithm import Batch, Finding, Verdicts
from detectors.compiled import Flags, Ints
from detectors.detector import open_row
from detectors.spans import format_span
from processor.config import Rule
from processor.engine import alarms, timeouts
from processor.engine.alarms import OPEN, AlarmState, Policy, Transition
from processor.engine.alert import Alert, Band, State, alert_id, iso_time
from processor.engine.onset import TRAIL_WIDTH
from processor.engine.record import SavedRule
from processor.engine.rows import RowPool, as_objects, grown
from processor.readings import Readings

_NO_FINDING = Finding(math.nan, math.nan, math.nan, 0, math.nan, 0)


@dataclass(frozen=True, slots=True)
class RuleVerdicts:
    """What one rule made of a batch. `verdicts` and `dispositions` have one entry per chosen reading."""

    rule: Rule
    readings: Readings
    chosen: Ints | slice
    """Which of `readings` belong to series that the rule matches."""
    verdicts: Verdicts
    dispositions: NDArray[np.uint8]
    """Values of `Disposition`."""


class RuleRunner:
    """Runs one rule on the series that it matches, which it knows by their slots in the index."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.policy = Policy.of(rule)
        self._algorithm = rule.detector.algorithm
        self._pool = RowPool()
        self._row_of = np.zeros(0, np.int64)
        self._states = np.zeros((0, self._algorithm.width))
        self._alarms = AlarmState.zeros(0)
        self._trails = np.zeros((0, TRAIL_WIDTH if self._algorithm.looks_back else 0), np.int64)
        self._changes = Transition.zeros(0)
        self.record_bytes = (
            48 + AlarmState.dtype.itemsize + 8 * (self._trails.shape[1] + self._algorithm.width)
        )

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
        return (
            np.where(rows >= 0, self._alarms[field][rows], absent) if self._pool.size else rows * 0 + absent
        )

    def judge(
        self, readings: Readings, slots: Ints, oldest: int
    ) -> tuple[RuleVerdicts, list[tuple[int, Alert]]] | None:
        """Score the readings of this rule's series. Each alert comes with the index of its reading."""
        rows = self._row_of[slots]
        chosen: Ints | slice = slice(None) if rows.min() >= 0 else np.flatnonzero(rows >= 0)
        batch = Batch(rows[chosen], readings.times[chosen], readings.values[chosen])
        if not len(batch.rows):
            return None
        verdicts = self._algorithm.judge(self._states, batch)
        dispositions = np.empty(len(batch.rows), np.uint8)
        changes = self._changes = grown(self._changes, 2 * len(batch.rows))
        count = alarms.advance(
            self.policy, oldest, self._alarms, self._trails, batch, verdicts, dispositions, changes
        )
        alerts = []
        for change in as_objects(changes[:count]):
            index = change.index if isinstance(chosen, slice) else int(chosen[change.index])
            alerts.append((index, self._explain(readings.names[readings.series[index]], change, verdicts)))
        return RuleVerdicts(self.rule, readings, chosen, verdicts, dispositions), alerts

    def raised_at(self, slots: Ints) -> Ints:
        """The time of each series' latest `raised` alert."""
        return self.column("kept_time", slots) + self.policy.silence_ms

    def expire(self, slot: int, series: str) -> Alert:
        """Raise or clear the alarm of an overdue series."""
        changes = Transition.zeros(1)
        timeouts.expire(self.policy, self._alarms, int(self._row_of[slot]), changes)
        return self._explain(series, as_objects(changes)[0], None)

    def save(self, slots: Ints) -> Iterator[SavedRule | None]:
        """For each series its saved form, or None if the rule does not match it."""
        rule = self.rule
        about = (
            rule.name,
            rule.detector.type,
            rule.severity,
            rule.fingerprint,
            self._algorithm.state_version,
        )
        rows = self._row_of[slots]
        parts = zip(*(_row_bytes(array[rows[rows >= 0]]) for array in self._arrays()), strict=True)
        return (SavedRule(*about, *next(parts)) if row >= 0 else None for row in rows.tolist())

    def restore(self, slot: int, saved: SavedRule) -> None:
        row = self._row_of[slot]
        self._states[row] = open_row(self._algorithm, saved.state_version, saved.state)
        self._alarms[row] = np.frombuffer(saved.alarm, AlarmState.dtype)[0]
        if len(saved.trail) == self._trails[row].nbytes:
            self._trails[row] = np.frombuffer(saved.trail, "<i8")
        else:
            self._trails[row] = self._alarms["time"][row]

    def start(self, slot: int, time: int) -> None:
        """Date a series that the rule has not seen a reading of, so that its silence has a start."""
        self._alarms["time"][self._row_of[slot]] = time

    def _arrays(self) -> tuple[Any, ...]:
        return self._alarms, self._trails, self._states

    def _explain(self, series: str, change: Transition, verdicts: Verdicts | None) -> Alert:
        i, raised, value = change.index, change.raised, change.value
        finding, score = _NO_FINDING, float(raised)
        if verdicts is not None and not self.policy.silence_ms:
            score, _, lower, upper, lag, deviation, reason = (column[i].item() for column in verdicts)
            finding = Finding(value, lower, upper, lag, deviation, reason, change.time - change.onset)
        summary = self._algorithm.describe(finding) if raised else self._why_cleared()
        label = (self.rule.name, self.rule.detector.type, self.rule.severity)
        return _alert(series, label, change, score, Band.between(finding.lower, finding.upper), summary)

    def _why_cleared(self) -> str:
        if self.policy.silence_ms:
            return "readings have resumed"
        if self.policy.latching or not self.policy.clear.length:
            return "the condition has ended"
        unit = "" if self.policy.clear.timed else " readings"
        return f"no flag for {format_span(self.rule.clear_window)}{unit}"


def withdraw(series: str, saved: SavedRule, why: str) -> Alert | None:
    """Clear the alarm, if it is open, of a state that is being thrown away."""
    states, changes = AlarmState.zeros(1), Transition.zeros(1)
    states[:] = np.frombuffer(saved.alarm, AlarmState.dtype)
    if states["status"][0] != OPEN:
        return None
    alarms.withdraw(states, changes)
    return _alert(
        series, (saved.name, saved.detector, saved.severity), as_objects(changes)[0], 0.0, None, why
    )


def _alert(
    series: str,
    label: tuple[str, str, str],
    change: Transition,
    score: float,
    band: Band | None,
    summary: str,
) -> Alert:
    rule, detector, severity = label
    state: State = "raised" if change.raised else "cleared"
    return Alert(
        id=alert_id(series, rule, state, change.kept_time, change.kept_seen),
        series=series,
        rule=rule,
        detector=detector,
        state=state,
        time=iso_time(change.time),
        value=change.value,
        score=score,
        expected=band,
        onset=iso_time(change.onset),
        suppressed=change.suppressed,
        severity=severity,
        summary=summary,
    )


def _row_bytes(array: NDArray[Any]) -> list[bytes]:
    if not array.size:
        return [b""] * len(array)
    return array.view(f"V{array.nbytes // len(array)}").ravel().tolist()

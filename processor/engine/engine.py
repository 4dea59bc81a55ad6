"""The engine that both `tocsin run` and `tocsin replay` drive."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

from detectors.compiled import Ints
from detectors.spans import milliseconds
from processor.config import Rule
from processor.engine.alarms import DEBOUNCED, TOO_OLD
from processor.engine.alert import Alert
from processor.engine.memory import Memory, Table
from processor.engine.roster import Quota, admit
from processor.engine.watch import Judged, Watch
from processor.readings import EARLIEST_MS, Readings


@dataclass(slots=True)
class Outcome:
    alerts: list[Alert] = field(default_factory=list)
    """In the order of the readings that decided them."""
    judged: list[Judged] = field(default_factory=list)
    """Every verdict, by rule."""
    accepted: int = 0
    out_of_order: int = 0
    replayed: int = 0
    """Readings that their series had applied before."""
    refused: int = 0
    """Readings of new series for which there was no room."""

    @property
    def suppressed(self) -> Counter[str]:
        return self._count(DEBOUNCED)

    @property
    def too_old(self) -> Counter[str]:
        return self._count(TOO_OLD)

    def _count(self, fate: int) -> Counter[str]:
        counts: Counter[str] = Counter()
        for part in self.judged:
            if count := int(np.count_nonzero(part.fates == fate)):
                counts[part.rule.name] += count
        return counts


class Engine:
    """Applies rules to readings. Its alerts do not depend on how the readings are cut into batches.

    >>> rule = Rule(detector={"type": "limits", "high": 90})
    >>> outcome = Engine([rule]).process(Readings.of([("oven", 0, 85.0), ("oven", 1000, 95.0)]))
    >>> [alert.summary for alert in outcome.alerts]
    ['95 is above the high limit of 90']

    A worker also passes each frame's `position`, which must grow, and the time `now` at which it was sent.
    A series ignores frames up to the position that it was saved at, so that frames may be replayed.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        *,
        table: Table | None = None,
        quota: Quota | None = None,
        max_age: timedelta | None = None,
        forget_after: timedelta | None = None,
    ) -> None:
        self.memory = Memory(rules, table, quota or Quota(2**62))
        self._roster = self.memory.roster
        self._max_age = max_age
        self._forget_after = forget_after
        self._position = -1

    def process(
        self, readings: Readings, *, position: int | None = None, now: int = 0, hold_ms: Ints | None = None
    ) -> Outcome:
        """Score readings in the order given, but hold back and sort those with a `hold_ms` above 0."""
        self._position = self._position + 1 if position is None else position
        slots = self.memory.load(readings.names)[readings.series]
        outcome = Outcome(alerts=self.memory.take_withdrawn())
        fresh = np.empty(len(slots), np.bool_)
        counts = admit(self._roster.entries, slots, readings.times, self._position, now, fresh)
        outcome.accepted, outcome.out_of_order = counts
        if outcome.accepted < len(slots):
            outcome.refused = int(np.count_nonzero(slots < 0))
            outcome.replayed = len(slots) - outcome.accepted - outcome.refused
        if hold_ms is not None:
            held = fresh & (hold_ms > 0)
            self.memory.holding.hold(
                slots[held], readings.times[held], readings.values[held], now + hold_ms[held]
            )
            fresh &= ~held
            if self.memory.holding.is_crowded():
                self._release(EARLIEST_MS, now, outcome)
        if not fresh.all():
            readings, slots = readings.take(fresh), slots[fresh]
        self._judge(readings, slots, now, outcome)
        return outcome

    def tick(self, now: int, *, position: int) -> Outcome:
        """Let time pass: every reading that arrived before `now` has been processed."""
        self._position = position
        outcome = Outcome(alerts=self.memory.take_withdrawn())
        if len(self.memory.holding.slots):
            self._release(now, now, outcome)
        entries = self._roster.entries
        behind = entries["known"] & (entries["position"] < position)
        outcome.alerts += self._time_out(self.memory.watches, np.flatnonzero(behind & entries["loaded"]), now)
        if self._forget_after is not None:
            idle = behind & (entries["heard"] < now - milliseconds(self._forget_after))
            outcome.alerts += self.memory.forget(np.flatnonzero(idle), position)
        return outcome

    def finish(self) -> list[Alert]:
        """At the end of a file: alerts for the series that fell silent before it ended."""
        slots = self._roster.where("loaded")
        if not len(slots):
            return []
        end = int(self._roster.entries["heard"][slots].max())
        return self._time_out([watch for watch in self.memory.watches if watch.policy.silence_ms], slots, end)

    def _time_out(self, watches: Iterable[Watch], slots: Ints, now: int) -> list[Alert]:
        slots = slots[~np.isin(slots, self.memory.holding.slots)]
        silent_ms = now - self._roster.entries["heard"][slots]
        alerts = []
        for watch in watches:
            overdue = watch.overdue(slots, silent_ms)
            alerts += [watch.time_out(slot, self._roster.names[slot]) for slot in overdue.tolist()]
            self.memory.touch(overdue, self._position)
        return alerts

    def _release(self, due: int, now: int, outcome: Outcome) -> None:
        slots, times, values = self.memory.holding.release(due)
        distinct, series = np.unique(slots, return_inverse=True)
        names = [self._roster.names[slot] for slot in distinct.tolist()]
        self._judge(Readings(names, series, times, values), slots, now, outcome)
        self.memory.touch(distinct, self._position)

    def _judge(self, readings: Readings, slots: Ints, now: int, outcome: Outcome) -> None:
        if not len(slots):
            return
        oldest = now - milliseconds(self._max_age) if now and self._max_age is not None else EARLIEST_MS
        alerts: list[tuple[int, Alert]] = []
        for watch in self.memory.watches:
            if result := watch.judge(readings, slots, oldest):
                outcome.judged.append(result[0])
                alerts += result[1]
        outcome.alerts += [alert for _, alert in sorted(alerts, key=lambda indexed: indexed[0])]

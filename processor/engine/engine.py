"""The engine that both `tocsin run` and `tocsin replay` drive."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

from detectors.compiled import Ints
from detectors.spans import milliseconds
from processor.config import Rule
from processor.engine import queries, timeouts
from processor.engine.alarms import Disposition
from processor.engine.alert import Alert
from processor.engine.cache import StateCache, Table
from processor.engine.rule_runner import RuleRunner, RuleVerdicts
from processor.engine.series_index import SeriesQuota, admit
from processor.readings import EARLIEST_MS, Readings


@dataclass(slots=True)
class Outcome:
    """What came of one batch or tick."""

    alerts: list[Alert] = field(default_factory=list)
    """In the order of the readings that decided them."""
    judged: list[RuleVerdicts] = field(default_factory=list)
    accepted: int = 0
    out_of_order: int = 0
    replayed: int = 0
    """Readings that their series had applied before."""
    refused: int = 0
    """Readings of new series for which there was no room."""

    def count(self, disposition: Disposition) -> Counter[str]:
        """By rule, the readings that ended that way."""
        counts: Counter[str] = Counter()
        for part in self.judged:
            if count := int(np.count_nonzero(part.dispositions == disposition.value)):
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
        quota: SeriesQuota | None = None,
        max_age: timedelta | None = None,
        forget_after: timedelta | None = None,
    ) -> None:
        self._cache = StateCache(rules, table, quota or SeriesQuota(2**62))
        self._index, self._buffer = self._cache.index, self._cache.buffer
        self._max_age, self._forget_after = max_age, forget_after
        self._position = -1

    def process(
        self, readings: Readings, *, position: int | None = None, now: int = 0, hold_ms: Ints | None = None
    ) -> Outcome:
        """Score readings in the order given, but hold back and sort those with a `hold_ms` above 0."""
        self._position = self._position + 1 if position is None else position
        slots = self._cache.load(readings.names)[readings.series]
        outcome = Outcome(alerts=self.take_withdrawn())
        fresh = np.empty(len(slots), np.bool_)
        counts = admit(self._index.entries, slots, readings.times, self._position, now, fresh)
        outcome.accepted, outcome.out_of_order = counts
        if outcome.accepted < len(slots):
            outcome.refused = int(np.count_nonzero(slots < 0))
            outcome.replayed = len(slots) - outcome.accepted - outcome.refused
        if hold_ms is not None:
            held = fresh & (hold_ms > 0)
            self._buffer.hold(slots[held], readings.times[held], readings.values[held], now + hold_ms[held])
            fresh &= ~held
            if self._buffer.is_crowded():
                self._release(EARLIEST_MS, now, outcome)
        if not fresh.all():
            readings, slots = readings.take(fresh), slots[fresh]
        self._judge(readings, slots, now, outcome)
        return outcome

    def tick(self, now: int, *, position: int) -> Outcome:
        """Let time pass: every reading that arrived before `now` has been processed."""
        self._position = position
        outcome = Outcome(alerts=self.take_withdrawn())
        if len(self._buffer.slots):
            self._release(now, now, outcome)
        entries = self._index.entries
        behind = entries["known"] & (entries["position"] < position)
        outcome.alerts += self._expire(self._cache.runners, np.flatnonzero(behind & entries["loaded"]), now)
        if self._forget_after is not None:
            idle = behind & (entries["arrived"] < now - milliseconds(self._forget_after))
            outcome.alerts += self._cache.forget(np.flatnonzero(idle), position)
        return outcome

    def finish(self) -> list[Alert]:
        """At the end of a file: alerts for the series that fell silent before it ended."""
        slots = self._index.where("loaded")
        end = int(self._index.entries["arrived"][slots].max(initial=EARLIEST_MS))
        return self._expire([r for r in self._cache.runners if timeouts.raises(r.policy)], slots, end)

    def take_withdrawn(self) -> list[Alert]:
        """Alerts that clear the alarms of rules found, on loading, to be changed or gone."""
        alerts, self._cache.withdrawn = self._cache.withdrawn, []
        return alerts

    def last_position(self) -> int:
        """Of the latest frame that any series has applied, or -1."""
        return int(self._index.entries["position"].max(initial=-1))

    def unsaved_bytes(self) -> int:
        """About how much `changes` would yield."""
        return self._cache.unsaved_bytes()

    def changes(self, slice_bytes: int = 2**40) -> Iterator[list[tuple[str, bytes]]]:
        """The records of the series that have changed by now, in slices, each made when it is asked for."""
        changed, step = self._cache.changed(), max(1, slice_bytes // self._cache.most_record_bytes)
        return (self._cache.save(changed[start : start + step]) for start in range(0, len(changed), step))

    def mark_unsaved(self, names: list[str]) -> None:
        """Records from `changes` could not be written, so the next call must yield them again."""
        self._index.touch(self._index.find(names), -1)

    def evict(self, checkpointed: int, idle_since: int) -> list[str]:
        """After a checkpoint, unload idle series and drop forgotten ones. Returns the records to delete."""
        return self._cache.evict(checkpointed, idle_since)

    def census(self) -> dict[str, int]:
        """How many series are unwatched, warming and ready, and how many alarms are open."""
        return queries.census(self._cache)

    def series(self) -> queries.SeriesList:
        """A copy, which any thread may read."""
        return queries.series(self._index)

    def progress(self, name: str) -> list[queries.Progress] | None:
        """One entry per rule that applies to the series, or None if the series is unknown."""
        return queries.progress(self._cache, name)

    def open_alarms(self, most: int, name: str | None = None) -> tuple[int, list[queries.OpenAlarm]]:
        """How many alarms are open, of one series or all, and the `most` newest of each rule."""
        slots = self._index.where("loaded") if name is None else self._index.find([name])
        return queries.open_alarms(self._cache, slots, most)

    def _expire(self, runners: Iterable[RuleRunner], slots: Ints, now: int) -> list[Alert]:
        slots = slots[~np.isin(slots, self._buffer.slots)]
        silent_ms = now - self._index.entries["arrived"][slots]
        alerts = []
        for runner in runners:
            overdue = slots[timeouts.overdue(runner.policy, runner.column("status", slots, -1), silent_ms)]
            alerts += [runner.expire(slot, self._index.names[slot]) for slot in overdue.tolist()]
            self._index.touch(overdue, self._position)
        return alerts

    def _release(self, due: int, now: int, outcome: Outcome) -> None:
        slots, times, values = self._buffer.release(due)
        distinct, series = np.unique(slots, return_inverse=True)
        names = [self._index.names[slot] for slot in distinct.tolist()]
        self._judge(Readings(names, series, times, values), slots, now, outcome)
        self._index.touch(distinct, self._position)

    def _judge(self, readings: Readings, slots: Ints, now: int, outcome: Outcome) -> None:
        oldest = now - milliseconds(self._max_age) if now and self._max_age is not None else EARLIEST_MS
        alerts: list[tuple[int, Alert]] = []
        for runner in self._cache.runners if len(slots) else ():
            if result := runner.judge(readings, slots, oldest):
                outcome.judged.append(result[0])
                alerts += result[1]
        outcome.alerts += [alert for _, alert in sorted(alerts, key=lambda indexed: indexed[0])]


def warm_engine(rules: Sequence[Rule]) -> None:
    """Run every kernel that those rules need, so that no real reading waits for the compiler."""
    for detector in {rule.fingerprint: rule.detector for rule in rules}.values():
        engine = Engine([Rule(detector=detector)])
        engine.process(Readings.of([("a", 0, 0.0)]))
        engine._cache.runners[0].expire(0, "a")
        engine._cache.forget(np.zeros(1, np.int64), 0)

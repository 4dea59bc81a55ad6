"""The part of the engine that applies the rules of single series."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from detectors.algorithm import Batch
from detectors.compiled import Ints
from detectors.spans import milliseconds
from processor.config import Rule
from processor.config.assets import AssetNaming, asset_of
from processor.config.rule import BAD_QUALITY_AFTER
from processor.engine import quality, queries
from processor.engine.admission import BAD, RECOVERS, Marks, note_sources
from processor.engine.alarms import Disposition
from processor.engine.alert import Alert
from processor.engine.assets.results import AssetRows, JudgedRows
from processor.engine.cache import StateCache, Table
from processor.engine.flags import ANY_AGE
from processor.engine.rule_runner import RuleVerdicts
from processor.engine.series_index import SeriesIndex, SeriesQuota, admit
from processor.engine.timeouts import Clocks
from processor.readings import BAD_QUALITY, EARLIEST_MS, HISTORICAL, Readings

# With room for fewer series than this, those that look like junk make way.
_SCARCE, _JUNK_IDLE_MS = 100, 10 * 60_000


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
    late: int = 0
    """Readings that were not scored on arrival, being older than their series' newest."""
    released: int = 0
    """Late readings that were scored after all, since their clock turned out to have been set back."""
    duplicates: int = 0
    refused: int = 0
    """Readings of new series for which there was no room."""
    row_batches: list[JudgedRows] = field(default_factory=list)
    behind: int = 0
    """Readings that came after the other sensors of their asset had been judged for that time."""

    @property
    def rows(self) -> list[AssetRows]:
        """What the detectors of rows judged, by asset."""
        return [rows for batch in self.row_batches for rows in batch.by_asset()]

    def count(self, disposition: Disposition) -> Counter[str]:
        """By rule, the readings that ended that way."""
        counts: Counter[str] = Counter()
        parts: list[RuleVerdicts | JudgedRows] = [*self.judged, *self.row_batches]
        for part in parts:
            if count := int(np.count_nonzero(part.dispositions == disposition.value)):
                counts[part.rule.name] += count
        return counts


class SourceInfo(NamedTuple):
    """What the engine needs to know of the source that a reading came from."""

    id: int = 0
    """32 bits that `tick` knows the source by."""
    as_arrived: bool = False
    """Its late and duplicate readings are scored like any others."""


class SeriesEngine:
    """Applies rules to readings. Its alerts do not depend on how the readings are cut into batches.

    >>> rule = Rule(detector={"type": "limits", "high": 90})
    >>> outcome = SeriesEngine([rule]).process(Readings.of([("oven", 0, 85.0), ("oven", 1000, 95.0)]))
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
        naming: AssetNaming = asset_of,
        bad_quality_after: timedelta | None = BAD_QUALITY_AFTER,
        owns: Callable[[str], bool] = lambda series: True,
        watched_elsewhere: Callable[[str], bool] | None = None,
    ) -> None:
        """`owns` tells whether the readings of a series would come to this engine."""
        taken = any(rule.name == quality.NAME for rule in rules)
        quality_rule = quality.quality_rule(bad_quality_after) if bad_quality_after and not taken else None
        self._index = SeriesIndex(quota or SeriesQuota(2**62), naming)
        self._cache = StateCache(rules, quality_rule, table, self._index, watched_elsewhere)
        self._buffer, self._admission = self._cache.buffer, self._cache.admission
        self._max_age_ms = ANY_AGE if max_age is None else milliseconds(max_age)
        self._forget_after = forget_after
        self._position = -1
        self._refused: deque[str] = deque(maxlen=1000)
        silent = (runner.rule for runner in self._cache.configured if runner.policy.silence)
        self._expected = sorted({name for rule in silent for name in rule.named_series if owns(name)})

    def process(
        self,
        readings: Readings,
        *,
        position: int | None = None,
        now: int = 0,
        hold_ms: Ints | None = None,
        sources: Sequence[SourceInfo] = (SourceInfo(),),
        source: Ints | None = None,
        arrived: Ints | None = None,
    ) -> Outcome:
        """Score the live readings in the order given, but hold back and sort those with a `hold_ms` above 0.

        `source` has an index into `sources` for each reading, unless all are from the first.
        `arrived` has a time for each, if some came in frames before the one that was sent `now`.
        """
        arrived = np.full(len(readings), now) if arrived is None else arrived
        if not now and self._position < 0 and len(readings):
            self._expect(int(readings.times[0]), -1)
        self._position = self._position + 1 if position is None else position
        slots = self._cache.load(readings.names)[readings.series]
        outcome = Outcome(alerts=self.take_withdrawn())
        fresh = np.empty(len(slots), np.bool_)
        counts = admit(self._index.entries, slots, readings.times, self._position, arrived, fresh)
        outcome.accepted, outcome.out_of_order = counts
        if outcome.accepted < len(slots):
            outcome.refused = int(np.count_nonzero(slots < 0))
            self._refused += (readings.names[i] for i in np.unique(readings.series[slots < 0]).tolist())
            outcome.replayed = len(slots) - outcome.accepted - outcome.refused
        origin = np.zeros(len(slots), np.int64) if source is None else source
        note_sources(self._admission.states, slots, fresh, origin, np.array(sources, np.int64))
        values = readings.values
        if readings.flags is not None:
            values = np.where(readings.flags & BAD_QUALITY, np.nan, values)
            stored = np.flatnonzero(fresh & (readings.flags & HISTORICAL != 0))
            stored = stored[~self._admission.states["as_arrived"][slots[stored]]]
            np.add.at(self._admission.states["late"], slots[stored], 1)
            fresh[stored], outcome.late = False, len(stored)
        if hold_ms is not None:
            held = fresh & (hold_ms > 0)
            self._buffer.hold(slots[held], readings.times[held], values[held], arrived[held] + hold_ms[held])
            fresh &= ~held
            if self._buffer.is_crowded():
                self._release(lambda slots: EARLIEST_MS, now, outcome)
        if fresh.all():
            self._screen(Batch(slots, readings.times, values), arrived, outcome, readings)
        else:
            batch = Batch(slots[fresh], readings.times[fresh], values[fresh])
            self._screen(batch, arrived[fresh], outcome, places=np.flatnonzero(fresh))
        return outcome

    def tick(self, now: int, *, position: int, sources: Mapping[int, int] | None = None) -> Outcome:
        """Let time pass: every reading that arrived before `now` has been processed.

        `sources` has later times for the sources that are ahead of the others, by their ids.
        """

        def clock(slots: Ints) -> Ints:
            times = np.full(len(slots), now)
            for source, time in (sources or {}).items():
                if time > now:
                    times[self._admission.states["source"][slots] == source] = time
            return times

        self._position = position
        if now:
            self._expect(now, position)
        outcome = Outcome(alerts=self.take_withdrawn())
        entries = self._index.entries
        behind = entries["known"] & (entries["position"] < position)
        if len(self._buffer.slots):
            self._release(clock, max([now, *(sources or {}).values()]), outcome)
        slots = np.flatnonzero(behind & entries["loaded"])
        if len(self._buffer.slots):
            slots = slots[~np.isin(slots, self._buffer.awaited(self._admission.states["newest"]))]
        outcome.alerts += self._expire(slots, clock(slots))
        if self._forget_after is not None:
            idle = np.flatnonzero(behind & (entries["arrived"] < now - milliseconds(self._forget_after)))
            if len(idle := idle[self._index.exists(idle) & ~np.isin(idle, self._buffer.slots)]):
                outcome.alerts += self._cache.forget(idle, position, "forgotten")
        if self._index.quota.room < _SCARCE:
            junk = self._cache.junk(np.flatnonzero(behind & self._index.exists()), now - _JUNK_IDLE_MS)
            self._cache.forget(junk, position, "forgotten")
        return outcome

    def relearn(self, globs: Sequence[str], *, position: int, now: int = 0) -> Outcome:
        """Clear the alarms of the series that match, or whose assets do, and have them learnt afresh."""
        self._position, chooser = position, Rule(match=tuple(globs), detector="flatline")
        slots = np.flatnonzero(self._index.exists() & (self._index.entries["position"] < position))
        namings = map(self._index.naming, slots.tolist())
        names = [
            name for name, asset in namings if chooser.matches(name) or (asset and chooser.matches(asset))
        ]
        slots = self._cache.load(names)
        arrivals = self._admission.save(slots)
        outcome = Outcome(alerts=self.take_withdrawn() + self._cache.forget(slots, position, "operator"))
        self._cache.load(names)
        for slot, saved in zip(slots.tolist(), arrivals, strict=True):
            self._admission.restore(slot, saved)  # what is late is still late
            newest = int(self._admission.states["newest"][slot]) or now
            self._await_first(slot, max(newest, now), now or newest)
        return outcome

    def finish(self) -> list[Alert]:
        """At the end of a file: the alerts that the clock would have decided by then."""
        outcome, held = Outcome(), self._admission.flush()
        self._judge(held, np.zeros(len(held.rows), np.uint8), np.zeros_like(held.times), outcome)
        slots = self._index.where("loaded")
        if (end := self._admission.believed_end(slots)) is None:
            return outcome.alerts
        return outcome.alerts + self._expire(slots, np.full(len(slots), end))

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

    def condition(self, name: str) -> queries.SeriesCondition | None:
        """How a series' readings have been arriving, or None if the series is unknown."""
        return queries.condition(self._cache, name)

    def was_refused(self, name: str) -> bool:
        """Whether the series is among the latest for which there was no room."""
        return name in self._refused

    def open_alarms(self, most: int, name: str | None = None) -> tuple[int, list[queries.OpenAlarm]]:
        """How many alarms are open, of one series or all, and the `most` newest of each rule."""
        slots = self._index.where("loaded") if name is None else self._index.find([name])
        return queries.open_alarms(self._cache, slots, most)

    def _expect(self, now: int, position: int) -> None:
        """Start the clock on the series that a `stale` rule names in full, if they have never been seen."""
        slots = self._index.find(self._expected)
        known = self._index.exists
        if new := [n for n, slot in zip(self._expected, slots, strict=True) if slot < 0 or not known(slot)]:
            slots = self._cache.load(new)
            for slot in (slots := slots[slots >= 0]).tolist():
                self._await_first(slot, now, now)
            self._index.entries["arrived"][slots] = now
            self._index.touch(slots, position)

    def _await_first(self, slot: int, time: int, arrived: int) -> None:
        for runner in self._cache.configured:
            if runner.has(slot):
                runner.await_first(slot, time, arrived)

    def _expire(self, slots: Ints, now: Ints) -> list[Alert]:
        states = self._admission.states
        clocks = Clocks(now, states["deferred"][slots], states["usual_step"][slots], states["slack"][slots])
        due = [pair for r in self._cache.runners if not r.is_idle for pair in r.expire(slots, clocks)]
        if due:
            self._index.touch(np.array([slot for slot, _ in due]), self._position)
        return [alert for _, alert in due]

    def _release(self, clock: Callable[[Ints], Ints | int], now: int, outcome: Outcome) -> None:
        batch = Batch(*self._buffer.release(clock))
        self._screen(batch, np.full_like(batch.times, now), outcome)
        self._index.touch(np.unique(batch.rows), self._position)

    def _screen(
        self,
        batch: Batch,
        arrived: Ints,
        outcome: Outcome,
        same: Readings | None = None,
        places: Ints | None = None,
    ) -> None:
        """`same` are the very readings of the batch, if at hand; `places` is where they were in the input."""
        inputs, live, marks, late, duplicates, released = self._admission.screen(batch, arrived)
        outcome.late += late
        outcome.released += released
        outcome.duplicates += duplicates
        same = same if isinstance(inputs, slice) else None
        self._judge(live, marks, arrived[inputs], outcome, same, inputs if places is None else places[inputs])

    def _judge(
        self,
        batch: Batch,
        marks: Marks,
        arrived: Ints,
        outcome: Outcome,
        same: Readings | None = None,
        inputs: Ints | slice = slice(None),
    ) -> None:
        alerts: list[tuple[int, Alert]] = []
        usable: Ints | None = None
        if np.bitwise_or.reduce(marks) & (BAD | RECOVERS):
            alerts += self._judge_quality(batch, marks, arrived)
            usable = np.flatnonzero(marks & BAD == 0)
            inputs = usable if isinstance(inputs, slice) else inputs[usable]
            batch, marks, arrived, same = batch.take(usable), marks[usable], arrived[usable], None
        for runner in self._cache.configured if len(marks) else ():
            young, lost = runner.put_by(batch)
            outcome.refused += lost
            for result in filter(None, [young, runner.judge(batch, marks, arrived, self._max_age_ms)]):
                same = same or self._named(batch)
                found = (result.chosen, result.verdicts, result.dispositions)
                outcome.judged.append(RuleVerdicts(runner.rule, same, inputs, *found))
                alerts += [(i if usable is None else int(usable[i]), alert) for i, alert in result.alerts]
        outcome.alerts += [alert for _, alert in sorted(alerts, key=lambda indexed: indexed[0])]

    def _judge_quality(self, batch: Batch, marks: Marks, arrived: Ints) -> list[tuple[int, Alert]]:
        if (runner := self._cache.quality) is None:
            return []
        chosen = np.flatnonzero(marks & (BAD | RECOVERS))
        batch, marks = batch.take(chosen), marks[chosen]
        slots = np.unique(batch.rows)
        runner.add(slots[~runner.has(slots) & self._cache.is_watched(slots)])
        is_bad = (marks & BAD != 0).astype(float)
        result = runner.judge(batch, marks, arrived[chosen], self._max_age_ms, signal=is_bad)
        return [(int(chosen[i]), alert) for i, alert in (result.alerts if result else ())]

    def _named(self, batch: Batch) -> Readings:
        distinct, series = np.unique(batch.rows, return_inverse=True)
        names = [self._index.names[slot] for slot in distinct.tolist()]
        return Readings(names, series, batch.times, batch.values)

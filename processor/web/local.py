"""What this worker knows by itself. Engines are touched only on the worker's own loop, and briefly."""

import asyncio
import heapq
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from detectors.compiled import Ints
from processor.config import Config
from processor.engine import Outcome
from processor.engine.alarms import OPEN
from processor.engine.alert import iso_time
from processor.engine.memory import Memory
from processor.engine.roster import STATUS_NAMES, UNWATCHED
from processor.web.documents import (
    MOST_LISTED,
    Alarm,
    Match,
    Matches,
    Rejection,
    RuleEntry,
    Series,
    Share,
    Totals,
)
from processor.web.history import History

PATIENCE_SECONDS = 2.0
_TURN_SECONDS = 0.02
_RATE_SECONDS = 10
_Answer = TypeVar("_Answer")


class WorkerView(Protocol):
    """What the console needs of the worker. `url`, `workers` and `partition_of` suit any thread."""

    url: str
    partitions: int

    def workers(self) -> Mapping[str, list[int]]:
        """The partitions of each worker in the consumer group, by its URL."""

    def partition_of(self, series: str) -> int: ...

    def observe(self, observer: Callable[[Outcome], None]) -> None: ...

    def memories(self) -> Mapping[int, Memory] | None:
        """By partition; None while state is being recovered."""

    def figures(self) -> Mapping[str, Any]:
        """Those fields of `Totals` that the metrics hold."""

    def rejections(self) -> Iterable[tuple[int, str, int, int, str]]:
        """The time, topic, partition, offset and reason of the latest rejected messages."""


class NoAnswerError(Exception):
    """The message completes "the worker at ..."."""


class Local:
    """Create it on the worker's loop, and await it from any other."""

    def __init__(self, config: Config, worker: WorkerView) -> None:
        self._worker, self._loop = worker, asyncio.get_running_loop()
        self._history = History(config.rules, config.http.history_mb * 2**20)
        self._readings = 0
        self._counts: deque[tuple[float, int]] = deque(maxlen=_RATE_SECONDS + 1)
        self._count()
        worker.observe(self._observe)

    async def share(self) -> Share:
        return await self._on_worker_loop(self._share())

    async def search(self, text: str, status: str | None) -> Matches:
        rosters = await self._on_worker_loop(self._copy_rosters())
        return await asyncio.to_thread(_search, rosters, text, status)

    async def series(self, name: str, around: int | None) -> Series:
        return await self._on_worker_loop(self._series(name, around))

    async def _on_worker_loop(self, work: Coroutine[Any, Any, _Answer]) -> _Answer:
        answer = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))
        try:
            return await asyncio.wait_for(answer, PATIENCE_SECONDS)
        except TimeoutError:
            raise NoAnswerError("is too busy to answer") from None

    def _observe(self, outcome: Outcome) -> None:
        self._readings += outcome.accepted
        self._history.record(outcome)

    def _count(self) -> None:
        self._counts.append((time.monotonic(), self._readings))
        self._loop.call_later(1, self._count)

    def _memories(self) -> Mapping[int, Memory]:
        if (memories := self._worker.memories()) is None:
            raise NoAnswerError("is recovering its state")
        return memories

    async def _share(self) -> Share:
        memories, turn_ends = self._memories(), time.monotonic() + _TURN_SECONDS
        count, alarms = 0, []
        for memory in memories.values():
            found, newest = _open_alarms(memory, memory.roster.where("loaded"))
            count += found
            alarms += newest
            if time.monotonic() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + _TURN_SECONDS
        (start, before), (end, after) = self._counts[0], self._counts[-1]
        rate = round((after - before) / max(end - start, 1), 1)
        return Share(
            sorted(memories),
            Totals(readings_per_second=rate, open_alarms=count, **self._worker.figures()),
            [_alarm(*fields) for fields in heapq.nlargest(MOST_LISTED, alarms)],
            [Rejection(iso_time(fields[0]), *fields[1:]) for fields in self._worker.rejections()][::-1],
        )

    async def _copy_rosters(self) -> list[tuple[list[str], Ints]]:
        rosters = []
        for memory in self._memories().values():
            names = memory.roster.names.copy()
            entries = memory.roster.entries[: len(names)]
            statuses = entries["status"].astype(np.int64)
            statuses[~entries["loaded"] & (statuses == UNWATCHED)] = -1  # forgotten, or a free slot
            rosters.append((names, statuses))
        return rosters

    async def _series(self, name: str, around: int | None) -> Series:
        memory = self._memories().get(self._worker.partition_of(name))
        if memory is None:
            raise NoAnswerError("does not hold this series at the moment")
        progress = memory.progress(name)
        if not progress:
            return Series(name, "unknown" if progress is None else "unwatched")
        self._history.favour(name)
        traces = self._history.traces(name, [step.rule for step in progress], around)
        alarms = [_alarm(*fields) for fields in _open_alarms(memory, memory.roster.find([name]))[1]]
        rules = [
            RuleEntry(
                name=step.rule.name,
                detector=step.rule.detector.as_written(),
                severity=step.rule.severity,
                seen=step.seen,
                warmup=step.armed_after,
                open=next((alarm for alarm in alarms if alarm.rule == step.rule.name), None),
                readings=trace,
            )
            for step, trace in zip(progress, traces, strict=True)
        ]
        return Series(name, "warming" if any(rule.seen < rule.warmup for rule in rules) else "ready", rules)


def _open_alarms(memory: Memory, slots: Ints) -> tuple[int, list[tuple[int, int, str, str, str]]]:
    """How many alarms of those series are open, and the arguments of `_alarm` for each rule's newest."""
    count = 0
    newest: list[tuple[int, int, str, str, str]] = []
    for watch in memory.watches if len(slots) else ():
        alarmed = slots[watch.column("status", slots) == OPEN]
        count += len(alarmed)
        if len(alarmed):
            times = watch.column("kept_time", alarmed) + watch.policy.silence_ms
            latest = np.argsort(times)[-MOST_LISTED:]
            columns = (times[latest], watch.column("onset", alarmed[latest]), alarmed[latest])
            newest += [
                (time_ms, onset, memory.roster.names[slot], watch.rule.name, watch.rule.severity)
                for time_ms, onset, slot in np.column_stack(columns).tolist()
            ]
    return count, newest


def _alarm(time_ms: int, onset_ms: int, series: str, rule: str, severity: str) -> Alarm:
    return Alarm(series, rule, severity, iso_time(onset_ms), iso_time(time_ms))


def _search(rosters: list[tuple[list[str], Ints]], text: str, status: str | None) -> Matches:
    total, first = 0, []
    for names, statuses in rosters:
        wanted = statuses >= 0 if status is None else statuses == STATUS_NAMES.index(status)
        slots = np.flatnonzero(wanted).tolist()
        for word in dict.fromkeys(text.casefold().split()):
            slots = [slot for slot in slots if word in names[slot].casefold()]
        total += len(slots)
        first += [
            Match(names[slot], STATUS_NAMES[statuses[slot]])
            for slot in heapq.nsmallest(MOST_LISTED, slots, key=names.__getitem__)
        ]
    return Matches(total, first_by_name(first))


def first_by_name(matches: Iterable[Match]) -> list[Match]:
    return heapq.nsmallest(MOST_LISTED, matches, key=lambda match: match.series)

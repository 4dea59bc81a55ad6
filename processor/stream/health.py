"""Whether the worker is making progress."""

import time
from collections.abc import Callable, Mapping
from typing import Any


class HealthMonitor:
    """Finds stalls. Each duty reports in when it has done some work, or has found none to do."""

    def __init__(self, stall_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.stall_seconds = stall_seconds
        self._clock = clock
        self._beats: dict[str, float] = {}
        self._problems: dict[str, str] = {}
        self._excused = self._watched = clock()

    def report(self, subject: str, problem: str | None) -> None:
        """Note what is wrong but needs no restart, or with None that it is over. It fails no probe."""
        if problem is None:
            self._problems.pop(subject, None)
        else:
            self._problems[subject] = problem

    def problems(self) -> list[str]:
        return sorted(self._problems.copy().values())

    def beat(self, duty: str) -> None:
        self._beats[duty] = self._clock()

    def expect(self, duty: str) -> None:
        """Start the clock on a duty, unless it is running."""
        self._beats.setdefault(duty, self._clock())

    def release(self, duty: str) -> None:
        self._beats.pop(duty, None)

    def excuse(self) -> None:
        """The cluster does not answer, which restarting the worker would not mend."""
        self._excused = self._clock()

    def stalled(self) -> str | None:
        """What has made no progress for too long, if anything."""
        duty, last = min(self._beats.copy().items(), key=lambda beat: beat[1], default=("", self._clock()))
        silent = self._clock() - last
        return f"{duty} has made no progress for {silent:.0f} s" if silent > self.stall_seconds else None

    def needs_restart(self) -> str | None:
        """As `stalled`, if only a restart can help. Call it every second."""
        now = self._clock()
        if now - self._watched > 5:  # the whole process was frozen
            self._excused = now
        self._watched = now
        return self.stalled() if now - self._excused > self.stall_seconds else None


class BacklogMonitor:
    """Notices a partition that is not being read, from its offset and its end at one look after another."""

    def __init__(self, health: HealthMonitor, duty: str) -> None:
        self._health, self._duty = health, duty
        self._before: dict[Any, tuple[int, int]] = {}

    def observe(self, offsets: Mapping[Any, int], ends: Mapping[Any, int]) -> None:
        now = {partition: (offsets[partition], ends[partition]) for partition in offsets.keys() & ends.keys()}
        moved = [
            now[partition][0] != offset
            for partition, (offset, end) in self._before.items()
            if partition in now and now[partition][0] < end
        ]
        # While any partition is working off a real backlog, the others may only be waiting their turn.
        if moved and not any(moved):
            self._health.expect(self._duty)
        else:
            self._health.release(self._duty)
        self._before = now


class WaitingCounter:
    """Counts the messages that wait. A partition whose leader is away counts by its last known end."""

    def __init__(self) -> None:
        self._ends: dict[Any, int] = {}

    def count(self, offsets: Mapping[Any, int], ends: Mapping[Any, int]) -> int:
        self._ends = {p: end for p, end in {**self._ends, **ends}.items() if p in offsets}
        return sum(max(end - max(offsets[p], 0), 0) for p, end in self._ends.items())

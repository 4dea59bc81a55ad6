"""Keeps a backlog's partitions level in time, since an asset can wait only so long for its other sensors.

Kafka's client shares its fetches out by bytes, so a quiet partition runs ahead of a busy one. It also starves
a partition whose batches are larger than its share.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from processor.stream.kafka.metadata import PartitionId

# In readings. It leaves room for one more poll within what the assets of a partition can hold.
MOST_LEAD = 500_000
PATIENCE_SECONDS = 3.0


@dataclass(slots=True)
class _Backlog:
    """How far one partition has been read."""

    end: int | None = None
    stamp: float = -math.inf
    """Kafka's time stamp on the last message."""
    ahead: deque[tuple[int, int]] = field(default_factory=deque)
    """The time stamp and the readings of each batch that the slowest partition has yet to reach."""
    waiting: bool = False


class PartitionAligner:
    """Says which partitions must wait for the others of their topic.

    A partition takes part only until it reaches the end that it had when reading began. So a producer whose
    clock is wrong cannot hold up a live feed.
    """

    def __init__(
        self,
        partitions: Iterable[PartitionId],
        end_of: Callable[[PartitionId], int],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._end_of, self._clock = end_of, clock
        self._topics: dict[str, dict[int, _Backlog]] = {}
        self._idle_since: dict[str, float] = {}
        self._delivered: set[str] = set()
        for topic, number in partitions:
            self._topics.setdefault(topic, {})[number] = _Backlog()

    def note(self, partition: PartitionId, next_offset: int, stamp: int, readings: int) -> None:
        """Some messages were read."""
        if backlog := self._topics.get(partition[0], {}).get(partition[1]):
            self._delivered.add(partition[0])
            backlog.stamp = stamp
            backlog.ahead.append((stamp, readings))
            if backlog.end is None:
                backlog.end = self._end_of(partition)
            if next_offset >= backlog.end:
                self.drop(partition)

    def drop(self, partition: PartitionId) -> None:
        """From now on it neither waits nor is waited for."""
        self._topics.get(partition[0], {}).pop(partition[1], None)

    def waiting(self) -> set[PartitionId]:
        """Call it after every poll."""
        self._topics = {topic: backlogs for topic, backlogs in self._topics.items() if backlogs}
        for topic, backlogs in self._topics.items():
            if topic in self._delivered or not any(backlog.waiting for backlog in backlogs.values()):
                self._idle_since.pop(topic, None)
            elif self._clock() > self._idle_since.setdefault(topic, self._clock()) + PATIENCE_SECONDS:
                # Those that are waited for deliver nothing: their leader may be away.
                self._topics[topic] = {n: backlog for n, backlog in backlogs.items() if backlog.waiting}
                del self._idle_since[topic]
            _choose_waiting(list(self._topics[topic].values()))
        self._delivered.clear()
        return {(t, n) for t, own in self._topics.items() for n, backlog in own.items() if backlog.waiting}


def _choose_waiting(backlogs: list[_Backlog]) -> None:
    slowest, share = min(backlog.stamp for backlog in backlogs), MOST_LEAD / len(backlogs)
    for backlog in backlogs:
        while backlog.ahead and (backlog.ahead[0][0] <= slowest or backlog.stamp == slowest):
            backlog.ahead.popleft()
    leads = [sum(readings for _, readings in backlog.ahead) for backlog in backlogs]
    crowded = sum(leads) > MOST_LEAD
    for backlog, lead in zip(backlogs, leads, strict=True):
        # A pause throws away what was fetched ahead, so it must be rare.
        backlog.waiting = lead > share / 4 if backlog.waiting else crowded and lead > share

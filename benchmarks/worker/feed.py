"""A plant's readings, produced on a fixed schedule."""

import itertools
import time
from collections.abc import Iterator

from benchmarks.worker.lab import Lab
from benchmarks.worker.workload import Workload

STEP_SECONDS = 0.004


class Feed:
    """Produces a workload's readings from the `first` on, at a steady rate."""

    def __init__(self, lab: Lab, topic: str, workload: Workload, rate: int, first: int = 0) -> None:
        self._producer, self._topic = lab.producer(linger_ms=5), topic
        self._rate, self._first, self._end = rate, first, workload.readings
        # Making a block of messages would hold up the feed, so the first million are made beforehand.
        messages = itertools.islice(workload.messages(), first, None)
        self._messages = itertools.chain(list(itertools.islice(messages, 1_000_000)), messages)
        self._producer.list_topics(topic, timeout=30)
        self.began, self.sent, self.worst_lag = time.monotonic(), first, 0.0

    def steps(self) -> Iterator[None]:
        """Sends what is due at each step. The caller waits in between."""
        while self.sent < self._end:
            self.worst_lag = max(self.worst_lag, time.monotonic() - self.due(self.sent))
            due = min(self._first + int((time.monotonic() - self.began) * self._rate), self._end)
            for value, key in itertools.islice(self._messages, min(due - self.sent, 5000)):
                self._producer.produce(self._topic, value, key)
                self.sent += 1
            self._producer.poll(0)
            yield

    def due(self, ordinal: int) -> float:
        """A delay counted from here includes any time by which the feed itself fell behind."""
        return self.began + (ordinal - self._first) / self._rate

"""A known load, sent in transactions, and what an undisturbed engine makes of it."""

import itertools

import msgspec
import numpy as np
from confluent_kafka import KafkaException, Producer

from processor.config import Rule
from processor.engine import Engine
from processor.engine.alarms import AlarmState
from processor.engine.record import read_body
from processor.readings import Readings
from tests.support.signals import START_MS

# Nothing here depends on the wall clock, so the alerts and the state follow from the readings alone.
RULES = [
    {"name": "spikes", "detector": {"type": "pewma", "warmup": 20}, "debounce": "30s", "clear_after": 40},
    {"name": "errors", "match": "*[0-4]", "detector": {"type": "sd-ewma", "warmup": 20}, "debounce": 10},
    {"name": "high", "match": "*7", "detector": {"type": "limits", "high": 1.5, "on_delay": 2}},
]
_PER_MESSAGE = 10


def learnt(record):
    """A series' record without the times at which its readings arrived, which differ from run to run."""
    body = read_body(record)
    for rule in body.rules:
        alarm = np.frombuffer(rule.alarm, AlarmState.dtype).copy()
        alarm["arrived"] = 0
        rule.alarm = alarm.tobytes()
    return body.rules, body.held


class Load:
    """Each group of ten series shares its messages, and keeps to one partition at a time."""

    def __init__(self, address, topic, series, seed):
        self.partitions, self.sent, self.alerts = 2, 0, set()
        self._address, self._topic, self._producer = address, topic, None
        self._names = [f"line{i % 9}/tag{i}" for i in range(series)]
        self._random, self._keys = np.random.default_rng(seed), itertools.count()
        self._engine = Engine([Rule(**rule) for rule in RULES])

    def send(self, seconds):
        """The plant's next readings, one per series and second."""
        first = self.sent // len(self._names)
        values = self._random.standard_t(4, (seconds, len(self._names))).round(3).tolist()
        rows = [
            (name, START_MS + 1000 * (first + i), value)
            for i, row in enumerate(values)
            for name, value in zip(self._names, row, strict=True)
        ]
        self.transact(self._messages(rows), commit=True)
        self.alerts.update(self._engine.process(Readings.of(rows)).alerts)
        self.sent += len(rows)

    def poison(self, key=None):
        """Messages that would raise alarms and spoil every series' state, were they read."""
        rows = [(name, START_MS, 1e6) for name in self._names]
        return [(key or own, value, partition) for own, value, partition in self._messages(rows)]

    def transact(self, messages, *, commit):
        if self._producer is None:
            settings = {"bootstrap.servers": self._address, "transactional.id": self._topic, "log_level": 0}
            self._producer = Producer(
                settings | {"transaction.timeout.ms": 300_000, "reconnect.backoff.max.ms": 500}
            )
            self._producer.init_transactions(120)
        producer = self._producer
        producer.begin_transaction()
        for key, value, partition in messages:
            producer.produce(self._topic, value, key, partition)
        producer.flush(120)
        try:
            (producer.commit_transaction if commit else producer.abort_transaction)(120)
        except KafkaException as error:
            if not error.args[0].txn_requires_abort():
                raise
            producer.abort_transaction(120)
            self.transact(messages, commit=commit)

    def reconnect(self, partitions):
        """After the topic has changed."""
        self.partitions, self._producer = partitions, None

    def states(self):
        self._engine.mark_unsaved(self._engine.series().names)
        return {name: learnt(record) for records in self._engine.changes() for name, record in records}

    def _messages(self, rows):
        groups = len(self._names) // _PER_MESSAGE
        return [
            (
                str(next(self._keys)),  # distinct, so that compaction keeps them all
                msgspec.json.encode(
                    [{"series": s, "timestamp": t, "value": v} for s, t, v in rows[i : i + _PER_MESSAGE]]
                ),
                i // _PER_MESSAGE % groups % self.partitions,
            )
            for i in range(0, len(rows), _PER_MESSAGE)
        ]

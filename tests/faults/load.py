"""A known load, sent in transactions, and what an undisturbed engine makes of it."""

import itertools
import sys

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException

from processor.config import Config
from processor.engine import Engine, published
from processor.engine.alarms import AlarmState
from processor.engine.state import asset_record
from processor.engine.state.series_record import read_body
from processor.model.readings import Readings
from processor.stream.frames import now_ms
from processor.stream.kafka.clients import client_settings
from processor.stream.kafka.reconnecting import Producer

# Readings are so far apart that no pause in the load passes for a silence. So the alerts and the state
# follow from the readings alone, and not from the wall clock.
FIRST_MS, STEP_MS = 10**12, 1_200_000
CHART_RULES = [
    {"name": "spikes", "detector": {"type": "pewma", "warmup": 20}, "debounce": "10h", "clear_after": 40},
    {"name": "errors", "match": "*[0-4]", "detector": {"type": "sd-ewma", "warmup": 20}, "debounce": 10},
    {"name": "high", "match": "*7", "detector": {"type": "limits", "high": 1.5, "on_delay": 2}},
]
DEFAULT_RULES = [rule.model_dump(mode="json", exclude_unset=True) for rule in Config().rules]
RULES = {"charts": CHART_RULES, "default": DEFAULT_RULES, "both": DEFAULT_RULES + CHART_RULES}
_PER_MESSAGE = 10
_UPSET_EVERY, _UPSET_ROWS = 1500, 12
_PATIENCE_SECONDS = 30  # well under the wait for a worker, so that a stalled load is not blamed on one


def learnt(records):
    """What the records hold, less the times at which readings arrived, which differ from run to run."""
    states = {}
    for key, record in records.items():
        if key.startswith(asset_record.HEAD_PREFIX):
            body = asset_record.read_body(record, lambda keys: [records.get(piece) for piece in keys])
            states[key] = [(rule.name, rule.row, rule.states) for rule in body.rules], body.held
        elif not key.startswith("\udcff"):
            body = read_body(record)
            for rule in body.rules:
                alarm = np.frombuffer(rule.alarm, AlarmState.dtype).copy()
                alarm["arrived"] = 0
                rule.alarm = alarm.tobytes()
            states[key] = body.rules, body.held
    return states


class Load:
    """Machines of ten related sensors, which share their messages and keep to one partition at a time."""

    def __init__(self, kafka, topic, series, seed, rules):
        self.partitions, self.sent, self.alerts, self.news = 2, 0, set(), []
        self._kafka, self._topic, self._producer = kafka, topic, None
        self._names = [f"line1/pump{i // _PER_MESSAGE}/tag{i}" for i in range(series)]
        self._random, self._keys = np.random.default_rng(seed), itertools.count()
        self._upset_until = np.zeros(series, int)
        self._engine = Engine(Config(rules=rules).rules)
        self._positions, self._now = itertools.count(), now_ms()

    def send(self, steps):
        """The plant's next readings, one per series and step."""
        first = self.sent // len(self._names)
        rows = [
            (name, FIRST_MS + STEP_MS * step, value)
            for step in range(first, first + steps)
            for name, value in zip(self._names, self._values(step), strict=True)
        ]
        self.transact(self._messages(rows), commit=True)
        engine, positions = self._engine, self._positions
        news = engine.process(Readings.of(rows), position=next(positions), now=self._now).news
        self._now += 2000  # long enough for assets to stop waiting for other sensors
        news += engine.tick(self._now, position=next(positions)).news
        self.alerts.update(published(news))
        self.news += news
        self.sent += len(rows)

    def poison(self, key=None):
        """Messages that would raise alarms and spoil every series' state, were they read."""
        rows = [(name, FIRST_MS + STEP_MS * (self.sent // len(self._names)), 1e6) for name in self._names]
        return [(key or own, value, partition) for own, value, partition in self._messages(rows)]

    def transact(self, messages, *, commit, attempts=12):
        """A commit whose answer was lost may have taken effect, and its readings then come twice."""
        try:
            self._transact(messages, commit)
        except KafkaException as error:
            if attempts == 1:
                raise
            print(f"the load's producer is replaced: {error.args[0].str()}", file=sys.stderr)
            self._producer = None  # a new one ends whatever transaction is open
            self.transact(messages, commit=commit, attempts=attempts - 1)

    def _transact(self, messages, commit):
        if self._producer is None:
            settings = client_settings(
                self._kafka, transactional_id=self._topic, transaction_timeout_ms=300_000
            )
            self._producer = Producer(settings | {"error_cb": lambda error: None})
            self._producer.init_transactions(_PATIENCE_SECONDS)
        producer = self._producer
        producer.begin_transaction()
        for key, value, partition in messages:
            producer.produce(self._topic, value, key, partition)
        if producer.flush(_PATIENCE_SECONDS):
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        (producer.commit_transaction if commit else producer.abort_transaction)(_PATIENCE_SECONDS)

    def reconnect(self, partitions):
        """After the topic has changed."""
        self.partitions, self._producer = partitions, None

    def states(self):
        """Call it once: the engine gives each change only once."""
        return learnt({key: record for records in self._engine.changes() for key, record in records})

    def _values(self, step):
        """A machine's load moves all its sensors, and now and then one of them is off for a while."""
        count = len(self._names)
        self._upset_until[self._random.random(count) < 1 / _UPSET_EVERY] = step + _UPSET_ROWS
        shared = self._random.normal(size=count // _PER_MESSAGE).repeat(_PER_MESSAGE)
        noise = 0.3 * self._random.standard_t(4, count)
        return (shared + noise + 12 * (step < self._upset_until)).round(3).tolist()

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

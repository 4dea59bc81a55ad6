"""What all parts of one run share: the broker, its filled topics and the workers started on it."""

import itertools
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Producer

from benchmarks.worker.workload import PEWMA, Alarm, Workload
from processor.config import Config
from processor.engine import Alert
from tests.support.kafka import ROOT, Broker
from tests.support.workers import WorkerProcess

BUILD = ROOT / "build"
PARTITIONS = Config().partitions
"""The worker's default, used for the sources too."""
# Without a debounce every flag is an alarm, which is all that the peers have to implement.
PEWMA_RULE = {"detector": {"type": "pewma", **PEWMA}, "debounce": 0}


class BenchmarkError(Exception):
    """A figure would mean nothing."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class Lab:
    def __init__(self, broker: Broker, folder: Path, scale: float, profile: bool) -> None:
        self.broker, self.folder, self.scale, self.profile = broker, folder, scale, profile
        self._admin, self._serial = broker.admin(), itertools.count()
        self._topics: dict[Workload, str] = {}
        self._alarms: dict[Workload, set[Alarm]] = {}

    def scaled(self, count: int, least: int) -> int:
        return max(int(round(count * self.scale, -3)), least)

    def producer(self, linger_ms: int) -> Producer:
        settings = {"bootstrap.servers": self.broker.address, "enable.idempotence": True}
        return Producer(settings | {"linger.ms": linger_ms, "log_level": 0})

    def filled(self, workload: Workload) -> str:
        """A topic that holds the plant's readings. It is filled once."""
        if workload not in self._topics:
            topic = self._topics[workload] = f"plant{next(self._serial)}"
            say(f"filling a topic with {workload.readings:,} readings of {workload.series:,} series")
            self.broker.create(topic, PARTITIONS)
            self.send(topic, workload.messages())
        return self._topics[workload]

    def send(self, topic: str, messages: Iterator[tuple]) -> None:
        """Each message is a value, a key, and perhaps a partition."""
        producer = self.producer(linger_ms=50)
        while chunk := list(itertools.islice(messages, 10_000)):
            for message in chunk:
                producer.produce(topic, *message)
            while len(producer) > 50_000:
                producer.poll(0.01)
        if producer.flush(120):
            raise BenchmarkError(f"the broker did not take all messages of {topic}")

    def check(self, contender: str, workload: Workload, raised: set[Alarm]) -> int:
        """Returns how many alarms were compared with the library's."""
        if workload not in self._alarms:
            self._alarms[workload] = workload.alarms()
        expected, raised = self._alarms[workload], workload.checked(raised)
        if raised != expected:
            missing, extra = len(expected - raised), len(raised - expected)
            raise BenchmarkError(f"{contender} missed {missing} of {len(expected)} alarms and added {extra}")
        return len(expected)

    @contextmanager
    def deployment(self) -> Iterator["Deployment"]:
        deployment = Deployment(self.broker, self.folder, f"run{next(self._serial)}x")
        try:
            yield deployment
        finally:
            for worker in deployment.workers:
                worker.kill()
        shutil.rmtree(deployment.folder)
        own = [topic for topic in self._admin.list_topics(timeout=30).topics if deployment.name in topic]
        for deleted in self._admin.delete_topics(own).values():
            deleted.result()


class Deployment:
    """One contender's run, with a name, topics and a folder of its own."""

    def __init__(self, broker: Broker, parent: Path, name: str) -> None:
        self.broker, self.name, self.folder = broker, name, parent / name
        self.alerts, self.workers = f"{name}-alerts", []
        self.folder.mkdir()
        broker.create(self.alerts, 1)

    def empty_source(self) -> str:
        self.broker.create(topic := f"{self.name}-source", PARTITIONS)
        return topic

    def config(self, source: str, rule: dict = PEWMA_RULE) -> dict:
        """All else is left at its default."""
        config = {"name": self.name, "kafka": {"brokers": self.broker.address}, "rules": [rule]}
        return config | {"sources": [{"topic": source}], "alerts": {"topic": self.alerts}}

    def start(self, source: str, rule: dict = PEWMA_RULE, **options) -> WorkerProcess:
        folder = self.folder / str(len(self.workers))
        self.workers.append(WorkerProcess(folder, self.config(source, rule), **options))
        return self.workers[-1]

    def raised(self) -> set[Alarm]:
        alerts = (Alert.from_json(message.value()) for message in self.broker.read(self.alerts))
        return {(alert.series, alert.time_ms) for alert in alerts if alert.state == "raised"}

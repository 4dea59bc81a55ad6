"""How late alarms come while one broker of three is away. `make outages` tries every broker in every way."""

import json
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import Producer

from processor.stream.frames import partition_of
from processor.stream.kafka.clients import client_settings
from tests.support.cluster import NODES, OUTAGES, Cluster
from tests.support.kafka import until, why_no_kafka
from tests.support.workers import Site

MOST_SECONDS = 45
STALE_SECONDS, PARTITIONS = 20, 6
RULES = [
    {"name": "hot", "match": "hot/*", "detector": {"type": "limits", "high": 90}},
    {"name": "silent", "match": "silent/*", "detector": {"type": "stale", "after": f"{STALE_SECONDS}s"}},
]


@dataclass(frozen=True)
class Delays:
    """In seconds from the fault, for the last of one alarm on each partition."""

    limit: float
    stale: float
    """Includes the rule's own 20 s."""
    understated: float
    """The most by which the lag metric fell short of the time for which a reading had waited unscored."""

    @property
    def is_in_time(self):
        return max(self.limit, self.stale) <= MOST_SECONDS and self.understated < 1


def one_per_partition(prefix):
    names = {partition_of(name, PARTITIONS): name for i in range(200) if (name := f"{prefix}/{i}")}
    assert len(names) == PARTITIONS
    return list(names.values())


class Plant:
    """Workers at their default timing, and a sender that keeps going through an outage."""

    def __init__(self, cluster, folder):
        self.cluster, self.site, self._trials = cluster, Site(cluster, folder), 0
        self.source = f"{self.site.name}-plant"
        cluster.create(self.source, 3)
        self._producer = Producer(client_settings(cluster.kafka, enable_idempotence=True))
        self.workers = [self._start("a").caught_up()]

    def close(self):
        self.site.close()

    def measure(self, node, kind, *, rebalance=False):
        """With `rebalance`, a second worker starts at the moment of the fault."""
        self._trials += 1
        hot, silent = (one_per_partition(f"{rule}/{self._trials}") for rule in ("hot", "silent"))
        before = {rule: self._raised(rule) for rule in ("hot", "silent")}
        readings = self._total("readings_total")
        self._send(silent, 0)
        until(lambda: self._total("readings_total") >= readings + PARTITIONS)
        struck, arrived, understated = time.time(), {}, 0.0
        with self.cluster.outage(node, kind):
            if rebalance:
                self.workers.append(self._start("b"))
            sent = time.time()
            self._send(hot, 99)
            while len(arrived) < len(before) and time.time() < struck + 8 * MOST_SECONDS:
                for worker in self.workers:
                    assert worker.process.poll() is None, worker.log
                waited = time.time() - sent
                lag = max(worker.metric("lag_seconds") for worker in self.workers)
                if self._stored and self._total("readings_total") < readings + 2 * PARTITIONS:
                    understated = max(understated, waited - (self._stored - sent) - lag)
                for rule in before.keys() - arrived.keys():
                    if self._raised(rule) >= before[rule] + PARTITIONS:
                        arrived[rule] = time.time() - struck
                self._producer.poll(0.25)
        assert set(hot + silent) <= {alert.series for alert in self.site.alerts()}, self.workers[0].log
        if rebalance:
            self.workers.pop().stop()
        self.workers[0].caught_up()
        return Delays(round(arrived["hot"], 1), round(arrived["silent"], 1), round(understated, 1))

    def _start(self, label):
        timing = {"kafka": {"session_timeout": "10s"}, "worker": {"checkpoint_every": "5s"}}
        sources = [{"topic": self.source}]
        return self.site.start(label, rules=RULES, partitions=PARTITIONS, sources=sources, **timing)

    def _send(self, names, value):
        """`_stored` becomes the time by which Kafka had them all."""
        self._stored, waiting = None, set(names)

        def note(error, message):
            assert error is None
            waiting.remove(message.key().decode())
            self._stored = None if waiting else time.time()

        for i, name in enumerate(names):
            body = json.dumps({"series": name, "timestamp": round(1000 * time.time()), "value": value})
            self._producer.produce(self.source, body, name, i % 3, on_delivery=note)
        if not value:
            assert self._producer.flush(60) == 0

    def _total(self, metric, **labels):
        return sum(worker.metric(metric, **labels) for worker in self.workers)

    def _raised(self, rule):
        return self._total("alerts_total", rule=rule, state="raised")


def main():
    if reason := why_no_kafka():
        sys.exit(f"this needs real Kafka brokers, and {reason}")
    trials = [(node, kind, False) for kind in OUTAGES for node in NODES]
    trials += [(node, kind, True) for node, kind in zip(NODES, OUTAGES, strict=True)]
    late = 0
    with (
        TemporaryDirectory() as scratch,
        Cluster(Path(scratch, "kafka")) as cluster,
        closing(Plant(cluster, Path(scratch))) as plant,
    ):
        for node, kind, rebalance in trials:
            delays = plant.measure(node, kind, rebalance=rebalance)
            print(f"broker {node} {kind}{' as a worker joins' * rebalance}: {delays}", flush=True)
            if not delays.is_in_time:
                late += 1
                print(plant.workers[0].log[-3000:], file=sys.stderr)
    sys.exit(late and f"{late} of {len(trials)} outages made an alarm late, or the lag metric wrong")


if __name__ == "__main__":
    main()

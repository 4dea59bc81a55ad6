"""A worker under a steady feed, at rest, and starting."""

import itertools
import os
import statistics
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from benchmarks.worker.lab import BenchmarkError, Deployment, Lab
from benchmarks.worker.meter import Meter
from benchmarks.worker.profile import profiled
from benchmarks.worker.workload import LEVELS, MESSAGE_BYTES, PERIOD_MS, Workload, series_name
from processor.config import Config
from processor.engine import Alert, Engine
from processor.readings import Readings
from processor.stream.frames import partition_of
from processor.stream.kafka.clients import reader
from processor.stream.kafka.topics import Topics
from processor.stream.routing.sources import now_ms
from tests.support.workers import WorkerProcess, tocsin

DELAY_RATE, DELAY_SECONDS = 20_000, 30
AUTO_RATE, AUTO_SERIES, AUTO_HISTORY = 30_000, 10_000, 9000
IDLE_SECONDS = 15
_LONGEST_CYCLE_SECONDS = 330
_STEP_SECONDS = 0.004


class Feed:
    """Produces a plant's readings on a fixed schedule."""

    def __init__(self, lab: Lab, topic: str, workload: Workload, rate: int) -> None:
        self._producer, self._topic, self._workload, self._rate = (
            lab.producer(linger_ms=5),
            topic,
            workload,
            rate,
        )
        # Making a block of messages would hold up the feed, so the first million are made beforehand.
        messages = workload.messages()
        self._messages = itertools.chain(list(itertools.islice(messages, 1_000_000)), messages)
        self._producer.list_topics(topic, timeout=30)
        self.began, self.sent, self.worst_lag = time.monotonic(), 0, 0.0

    def steps(self) -> Iterator[None]:
        """Sends what is due at each step. The caller waits in between."""
        while self.sent < self._workload.readings:
            self.worst_lag = max(self.worst_lag, time.monotonic() - self.due(self.sent))
            due = min(int((time.monotonic() - self.began) * self._rate), self._workload.readings)
            for value, key in itertools.islice(self._messages, min(due - self.sent, 5000)):
                self._producer.produce(self._topic, value, key)
                self.sent += 1
            self._producer.poll(0)
            yield

    def due(self, ordinal: int) -> float:
        """A delay counted from here includes any time by which the feed itself fell behind."""
        return self.began + ordinal / self._rate


def delay(lab: Lab) -> dict:
    workload = Workload(1000, lab.scaled(DELAY_RATE * DELAY_SECONDS, 100_000), spike_every=500)
    with lab.deployment() as deployment, closing(reader(lab.broker.kafka, "delay")) as consumer:
        source = deployment.empty_source()
        worker = _settled(lab, source, deployment.start(source))
        consumer.assign([TopicPartition(deployment.alerts, 0, OFFSET_BEGINNING)])
        arrivals, wanted = {}, len(workload.alarms())

        def listen() -> None:
            for message in consumer.consume(100, _STEP_SECONDS):
                if not message.error() and (alert := Alert.from_json(message.value())).state == "raised":
                    arrivals.setdefault((alert.series, alert.time_ms), time.monotonic())

        with profiled(lab, "delay", worker.process.pid):
            feed, meter = Feed(lab, source, workload, DELAY_RATE), Meter(worker.process)
            for _ in feed.steps():
                listen()
            share = meter.cpu_seconds() / (time.monotonic() - feed.began)
            while len(arrivals) < wanted and time.monotonic() < feed.due(workload.readings) + 60:
                listen()
        delays = [1000 * (arrived - feed.due(workload.ordinal(alarm))) for alarm, arrived in arrivals.items()]
        return {
            "alarms": lab.check("delay", workload, set(arrivals)),
            **{f"p{rank}_ms": float(np.percentile(delays, rank)) for rank in (50, 99, 100)},
            "worst_feed_lag_ms": 1000 * feed.worst_lag,
            "core_share": share,
        }


def auto(lab: Lab) -> dict:
    """Over one whole cycle: until as many records have been saved as there are series."""
    series = lab.scaled(AUTO_SERIES, 1000)
    rate = AUTO_RATE * series // AUTO_SERIES
    workload, rule, core = (
        Workload(series, rate * _LONGEST_CYCLE_SECONDS),
        {"detector": "auto"},
        max(os.sched_getaffinity(0)),
    )
    with lab.deployment() as deployment, closing(reader(lab.broker.kafka, "auto")) as consumer:
        source = deployment.empty_source()
        config = Config.model_validate(deployment.config(source, rule))
        _save_full_histories(lab, config, series)
        worker = deployment.start(source, rule, preexec_fn=lambda: os.sched_setaffinity(0, {core}))
        _settled(lab, source, worker)
        if worker.metric("series", status="ready") != series:
            raise BenchmarkError(f"the worker did not take up the saved histories:\n{worker.log}")
        changelog = [TopicPartition(Topics(config).changelog, n) for n in range(config.partitions)]

        def saved() -> int:
            return sum(consumer.get_watermark_offsets(partition, 30)[1] for partition in changelog)

        goal, written, backlogs, peak = saved() + series, worker.metric("changelog_bytes_total"), [], 0.0
        with profiled(lab, "auto", worker.process.pid):
            feed, meter = Feed(lab, source, workload, rate), Meter(worker.process)
            for _ in feed.steps():
                time.sleep(_STEP_SECONDS)
                if time.monotonic() > feed.began + len(backlogs) + 1:
                    scored = worker.metric("readings_total")
                    backlogs.append(time.monotonic() - feed.due(scored))
                    peak = max(peak, meter.megabytes())
                    if saved() >= goal:
                        break
            else:
                raise BenchmarkError(f"the series were not all saved within {_LONGEST_CYCLE_SECONDS} s")
            seconds, cpu_seconds = time.monotonic() - feed.began, meter.cpu_seconds()
        worker.scored(feed.sent)
        return {
            "rate": scored / cpu_seconds,
            "seconds": seconds,
            "core_share": cpu_seconds / seconds,
            "worst_backlog_seconds": max(backlogs),
            "changelog_bytes_per_second": (worker.metric("changelog_bytes_total") - written) / seconds,
            "input_bytes_per_second": feed.sent * MESSAGE_BYTES / seconds,
            "peak_mb": peak,
            "thread_seconds": meter.thread_seconds(),
        }


def idle(lab: Lab) -> dict:
    """With a thousand series in memory, saved, and nothing arriving."""
    workload = Workload(1000, 40_000)
    with lab.deployment() as deployment:
        worker = deployment.start(lab.filled(workload)).scored(workload.readings)
        worker.until(lambda: worker.metric("changelog_bytes_total") > 100 * workload.series)
        time.sleep(1)
        with profiled(lab, "idle", worker.process.pid):
            meter = Meter(worker.process)
            time.sleep(IDLE_SECONDS)
            share = meter.cpu_seconds() / IDLE_SECONDS
        return {"core_share": share, "peak_mb": meter.megabytes(), "thread_seconds": meter.thread_seconds()}


def start(lab: Lab) -> dict:
    """With the default rule, and topics still to be created. The first start fills the kernels' cache."""
    ready = []
    for _ in range(4):
        with lab.deployment() as deployment:
            ready.append(_seconds_to_ready(deployment))
    answers = []
    for _ in range(5):
        began = time.monotonic()
        tocsin("--help", check=True)
        answers.append(time.monotonic() - began)
    return {"ready_seconds": statistics.median(ready[1:]), "help_seconds": statistics.median(answers)}


def _seconds_to_ready(deployment: Deployment) -> float:
    source, began = deployment.empty_source(), time.monotonic()
    deployment.start(source, {"detector": "auto"}).ready()
    return time.monotonic() - began


def _settled(lab: Lab, source: str, worker: WorkerProcess) -> WorkerProcess:
    """Once a first reading has gone all the way through, and shows in the gauges."""
    lab.broker.send(source, [{"series": "first", "timestamp": now_ms(), "value": 0}])
    worker.until(lambda: worker.metric("series", status="warming"))
    return worker


def _save_full_histories(lab: Lab, config: Config, series: int) -> None:
    """Learn one history for each level, and put copies in the changelog for the worker to recover."""
    past, engine = Workload(LEVELS, LEVELS * AUTO_HISTORY), Engine(config.rules)
    names = [series_name(number) for number in range(LEVELS)]
    ordinals, values = map(np.concatenate, zip(*past.blocks(), strict=True))
    times = past.times(ordinals) - AUTO_HISTORY * PERIOD_MS
    engine.process(Readings(names, ordinals % LEVELS, times, values / 1000), position=0, now=now_ms())
    records = dict(next(engine.changes()))
    topics = Topics(config)
    topics.prepare(lab.broker.admin())
    copies = ((series_name(number), records[names[number % LEVELS]]) for number in range(series))
    lab.send(
        topics.changelog, ((record, name, partition_of(name, config.partitions)) for name, record in copies)
    )

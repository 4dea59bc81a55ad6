"""A worker under a steady feed beside Kafka Streams, at rest, and starting."""

import itertools
import statistics
import subprocess
import time
from collections.abc import Callable
from contextlib import closing

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from benchmarks.worker.contest import alarm_in, started
from benchmarks.worker.feed import STEP_SECONDS, Feed
from benchmarks.worker.lab import Deployment, Lab
from benchmarks.worker.meter import Meter
from benchmarks.worker.profile import profiled
from benchmarks.worker.workload import Alarm, Workload
from processor.engine import GRACE_MS, Alert
from processor.stream.kafka.clients import reader
from tests.support.workers import tocsin

RATES = (2000, 20_000)
IDLE_SECONDS = 15
_SERIES, _HISTORY, _SPIKES = 1000, 1_000_000, 500
_SETTLE_SECONDS, _MEASURED_SECONDS = 15, 40


def side_by_side(lab: Lab, rate: int) -> dict:
    """Each first works off a backlog and follows the feed for a while, so that series and JVM are warm."""
    first = _HISTORY + lab.scaled(rate * _SETTLE_SECONDS, rate)
    measured = range(first, first + lab.scaled(rate * _MEASURED_SECONDS, 5 * rate))
    workload = Workload(_SERIES, measured.stop, burst=measured, burst_spike_every=len(measured) // _SPIKES)
    with lab.deployment() as deployment:
        source = _with_history(lab, deployment, workload)
        worker = deployment.start(source, "default").scored(_HISTORY).caught_up()
        with profiled(lab, f"live-{rate}", worker.process.pid):
            ours = _follow(lab, deployment, source, workload, rate, worker.process, _series_alarm_in)
        judged = time.time() + GRACE_MS / 1000
        worker.until(lambda: worker.has_scored_all_before(judged))
        worker.stop()
        lab.check(f"live-{rate}", workload, deployment.raised(), "default")
    with lab.deployment() as deployment:
        source = _with_history(lab, deployment, workload)
        with started(deployment, "kafka-streams", source, _HISTORY, workload.readings) as (process, wait_for):
            wait_for("warm")
            theirs = _follow(lab, deployment, source, workload, rate, process, alarm_in)
            wait_for("done")
    return {"default": ours, "kafka-streams": theirs}


def idle(lab: Lab) -> dict:
    """With a thousand series in memory, and nothing arriving."""
    workload = Workload(1000, 40_000)
    with lab.deployment() as deployment:
        worker = deployment.start(lab.filled(workload), "default").scored(workload.readings).caught_up()
        time.sleep(5)
        with profiled(lab, "idle", worker.process.pid):
            meter = Meter(worker.process)
            time.sleep(IDLE_SECONDS)
            share = meter.cpu_seconds() / IDLE_SECONDS
        return {"core_share": share, "peak_mb": meter.megabytes(), "thread_seconds": meter.thread_seconds()}


def start(lab: Lab) -> dict:
    """With the default rules, and topics still to be created. The first start fills the kernels' cache."""
    ready = []
    for _ in range(4):
        with lab.deployment() as deployment:
            source, began = deployment.empty_source(), time.monotonic()
            deployment.start(source, "default").ready()
            ready.append(time.monotonic() - began)
    answers = []
    for _ in range(5):
        began = time.monotonic()
        tocsin("--help", check=True)
        answers.append(time.monotonic() - began)
    return {"ready_seconds": statistics.median(ready[1:]), "help_seconds": statistics.median(answers)}


def _with_history(lab: Lab, deployment: Deployment, workload: Workload) -> str:
    lab.send(source := deployment.empty_source(), itertools.islice(workload.messages(), _HISTORY))
    return source


def _series_alarm_in(message: bytes) -> Alarm | None:
    """An asset's alarms wait for its other sensors by design, so they are not timed."""
    alert = Alert.from_json(message)
    return (alert.series, alert.time_ms) if alert.state == "raised" and not alert.contributors else None


def _follow(
    lab: Lab,
    deployment: Deployment,
    source: str,
    workload: Workload,
    rate: int,
    process: subprocess.Popen,
    parse: Callable[[bytes], Alarm | None],
) -> dict:
    """The CPU share and the delays of a process, while the workload's burst is fed to it."""
    arrivals: dict[int, float] = {}
    with closing(reader(lab.broker.kafka, "delay")) as consumer:
        consumer.assign([TopicPartition(deployment.alerts, 0, OFFSET_BEGINNING)])

        def listen() -> None:
            for message in consumer.consume(100, STEP_SECONDS):
                if not message.error() and (alarm := parse(message.value())):
                    arrivals.setdefault(workload.ordinal(alarm), time.monotonic())

        feed, meter = Feed(lab, source, workload, rate, _HISTORY), None
        for _ in feed.steps():
            listen()
            if meter is None and feed.sent >= workload.burst.start:
                meter, began, feed.worst_lag = Meter(process), time.monotonic(), 0.0
        seconds, spent, threads = time.monotonic() - began, meter.cpu_seconds(), meter.thread_seconds()
        # A JVM that has run for hours has nothing left to compile.
        share = (spent - sum(own for name, own in threads.items() if "Compiler" in name)) / seconds
        while time.monotonic() < feed.due(workload.readings) + 3:
            listen()
    delays = [1000 * (arrived - feed.due(at)) for at, arrived in arrivals.items() if at in workload.burst]
    return {
        "core_share": share,
        "alarms": len(delays),
        **{f"p{rank}_ms": float(np.percentile(delays, rank)) for rank in (50, 99, 100)},
        "worst_feed_lag_ms": 1000 * feed.worst_lag,
        "thread_seconds": threads,
    }

"""A backlog's partitions are read level in time."""

import random
import sys
import time

import pytest
from confluent_kafka import Producer
from hypothesis import given, settings
from hypothesis import strategies as st

from processor.stream.routing.alignment import MOST_LEAD, PATIENCE_SECONDS, PartitionAligner
from tests.support.signals import START_MS

FAST, SLOW, OTHER = ("plant", 0), ("plant", 1), ("other", 0)
END, YESTERDAY_MS = 10**9, round(1000 * time.time()) - 86_400_000


def with_one_ahead(clock=lambda: 0.0):
    aligner = PartitionAligner([FAST, SLOW, OTHER], lambda _: END, clock)
    aligner.note(OTHER, 1, 5000, 2 * MOST_LEAD)
    aligner.note(FAST, 1, 1000, MOST_LEAD)
    assert aligner.waiting() == set()
    aligner.note(FAST, 2, 2000, 1)
    assert aligner.waiting() == {FAST}
    return aligner


def test_a_partition_waits_until_the_others_of_its_topic_come_near():
    aligner = with_one_ahead()
    aligner.note(SLOW, 1, 999, 10)
    assert aligner.waiting() == {FAST}
    aligner.note(SLOW, 2, 1000, 10)
    assert aligner.waiting() == set()


def test_a_wrong_clock_holds_nothing_up_once_its_backlog_is_read():
    aligner = with_one_ahead()
    aligner.note(SLOW, END, 0, 10)
    assert aligner.waiting() == set()
    aligner.note(SLOW, END + 1, 0, 10)
    aligner.note(FAST, 3, 3000, 2 * MOST_LEAD)
    assert aligner.waiting() == set()


def test_a_partition_that_delivers_nothing_is_given_up_but_a_busy_worker_is_no_reason():
    now = [0.0]
    aligner = with_one_ahead(lambda: now[0])
    now[0] += 100
    assert aligner.waiting() == {FAST}
    now[0] += PATIENCE_SECONDS + 1
    assert aligner.waiting() == set()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(1000, 50_000), min_size=2, max_size=12), st.integers(0, 1000))
def test_however_unfair_the_fetches_all_is_read_and_the_lead_is_bounded(rates, seed):
    rng, seconds = random.Random(seed), 100
    read = {("plant", number): 0 for number in range(len(rates))}
    aligner, waiting = PartitionAligner(read, lambda _: seconds, lambda: 0.0), set()
    while unread := [partition for partition in read if read[partition] < seconds]:
        offered = [partition for partition in unread if partition not in waiting]
        partition = offered[0] if rng.random() < 0.9 else rng.choice(offered)
        read[partition] += 1
        aligner.note(partition, read[partition], read[partition], rates[partition[1]])
        waiting, slowest = aligner.waiting(), min(read[partition] for partition in unread)
        lead = sum((read[p] - slowest) * rates[p[1]] for p in unread if read[p] < seconds)
        assert lead <= 2 * MOST_LEAD + sum(rates)


# The limits, scaled down to a backlog of seconds.
SMALL = """
from processor.engine.assets import engine
from processor.stream.routing import alignment, consumer
engine.CROWDED, consumer._MOST_READINGS, consumer._POLL_MESSAGES = 2500, 500, 500
alignment.MOST_LEAD = {lead}
import runpy
runpy.run_module("processor", run_name="__main__")
"""


@pytest.mark.parametrize(("lead", "level"), [(2000, True), (END, False)])
@pytest.mark.slow
def test_an_assets_sensors_stay_together_on_a_quiet_and_a_busy_partition(real_site, lead, level):
    seconds, sensors = 15_000, [("pump/a", 0), ("pump/b", 0), ("pump/c", 1), ("pump/d", 1)]
    real_site.broker.create(topic := f"{real_site.name}-uneven", 2)
    producer = Producer({"bootstrap.servers": real_site.broker.address, "batch.size": 30_000})
    for stamp in range(START_MS, START_MS + 1000 * seconds, 1000):
        for name, partition in sensors:
            body = f'{{"series":"{name}","timestamp":{stamp},"value":1}}' + " " * 300 * partition
            producer.produce(topic, body, partition=partition, timestamp=stamp - START_MS + YESTERDAY_MS)
    assert producer.flush(60) == 0
    command = [sys.executable, "-c", SMALL.format(lead=lead)]
    worker = real_site.start(command=command, sources=[{"topic": topic}])
    worker.scored(seconds * len(sensors)).caught_up()
    assert worker.metric("messages_total") == seconds * len(sensors)
    assert (worker.metric("lagging_readings_total") == 0) == level


# Every partition waits for as long as one worker has them all.
ALL_WAITING = """
from processor.stream.routing import consumer

class Aligner(consumer.PartitionAligner):
    def __init__(self, partitions, end_of):
        super().__init__(partitions, end_of)
        self.held = set(partitions) if len(partitions) == 2 else set()

    def waiting(self):
        if self.held:
            consumer.log.warning("all partitions wait")
        return self.held

consumer.PartitionAligner = Aligner
import runpy
runpy.run_module("processor", run_name="__main__")
"""


@pytest.mark.slow
def test_partitions_that_wait_at_a_rebalance_are_read_after_it(real_site):
    real_site.broker.create(topic := f"{real_site.name}-held", 2)
    first = real_site.start(command=[sys.executable, "-c", ALL_WAITING], sources=[{"topic": topic}]).ready()
    first.until(lambda: first.log.count("all partitions wait") > 1)
    real_site.send([(f"s{number}", START_MS, 1) for number in range(100)], topic)
    polls = first.log.count("all partitions wait")
    first.until(lambda: first.log.count("all partitions wait") > polls + 2)
    assert first.metric("messages_total") == 0
    second = real_site.start("b", sources=[{"topic": topic}])
    first.until(lambda: first.metric("messages_total") + second.metric("messages_total") == 100, 60)
    assert 0 < first.metric("messages_total") < 100

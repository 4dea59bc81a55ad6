"""Where a source is read from when the group has no offset for it."""

import time

import pytest
from confluent_kafka import OFFSET_END, KafkaException, TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.support.kafka import until
from tests.support.signals import START_MS

RULES = [{"detector": {"type": "limits", "high": 90}}]
HOUR_MS = 3_600_000


def send(site, topic, name, partition=0, hours_ago=0):
    stamp = round(1000 * time.time()) - hours_ago * HOUR_MS
    reading = {"series": name, "timestamp": START_MS, "value": 99}
    site.broker.send(topic, [reading], partition=partition, timestamp=stamp)


def alarmed(site):
    return sorted({alert.series for alert in site.alerts()})


def drop_group_offsets(site):
    admin, group = site.broker.admin(), f"{site.name}-ingest"

    def dropped():
        try:
            return admin.delete_consumer_groups([group])[group].result() is None
        except KafkaException:
            return False

    until(dropped)


@pytest.mark.slow
def test_start_applies_once_through_a_kill_and_never_to_a_later_partition(real_site):
    site, latest, recent = real_site, f"{real_site.name}-latest", f"{real_site.name}-recent"
    for topic in (latest, recent):
        site.broker.create(topic, 2)
        send(site, topic, "too old", hours_ago=3)
        send(site, topic, "too old", 1, hours_ago=3)
        send(site, topic, f"within 2h, in {topic[-6:]}", hours_ago=1)
    sources = [{"topic": latest, "start": "latest"}, {"topic": recent, "start": "2h"}]
    settings = {"sources": sources, "rules": RULES, "kafka": {"session_timeout": "2s"}}
    site.start(**settings).ready().kill()

    admin = site.broker.admin()
    admin.create_partitions([NewPartitions(latest, 3)])[latest].result()
    until(lambda: len(admin.list_topics(timeout=10).topics[latest].partitions) == 3)
    send(site, latest, "while down", 1)
    send(site, latest, "in a new partition", 2)
    site.start(**settings).caught_up().stop()
    assert alarmed(site) == ["in a new partition", "while down", "within 2h, in recent"]


@pytest.mark.slow
def test_a_source_added_while_other_workers_run_starts_where_it_says(real_site):
    site, added = real_site, f"{real_site.name}-added"
    site.broker.create(added, 2)
    send(site, added, "history")
    old = site.start("a", rules=RULES).caught_up()
    new = site.start("b", rules=RULES, sources=[{"topic": site.source}, {"topic": added, "start": "latest"}])
    new.ready()
    send(site, added, "news")
    old.stop()
    new.caught_up().stop()
    assert alarmed(site) == ["news"]


@pytest.mark.slow
def test_once_the_groups_offsets_are_gone_the_ledger_tells_what_expired_and_nothing_is_skipped(real_site):
    site = real_site
    settings = {"rules": RULES, "sources": [{"topic": site.source, "start": "latest"}]}
    worker = site.start(**settings).ready()
    site.send([(f"read {i}", START_MS, 0) for i in range(7)])
    worker.scored(7).stop()
    site.send([("expired", START_MS + i, 99) for i in range(5)])
    admin = site.broker.admin()
    (deleted,) = admin.delete_records([TopicPartition(site.source, 0, OFFSET_END)]).values()
    deleted.result()
    send(site, site.source, "kept")
    drop_group_offsets(site)

    worker = site.start(**settings).caught_up()
    assert worker.metric("expired_messages_total", stage="sources") == 5
    assert "Kafka deleted 5 unread messages" in worker.log
    worker.stop()
    assert alarmed(site) == ["kept"]


def test_a_second_worker_on_one_folder_is_refused_and_an_absent_source_fails_no_probe(real_site):
    site = real_site
    sources = [{"topic": site.source}, {"topic": f"{site.name}-absent"}]
    first = site.start(rules=RULES, sources=sources).ready()
    second = site.start("b", rules=RULES, state_dir=str(first.state_dir))
    assert second.process.wait(120) == 2
    assert f"another worker is using the state in {first.state_dir / site.name}" in second.log
    first.until(lambda: f"{site.name}-absent" in first.get("/readyz")[1])
    assert first.get("/readyz")[0] == first.get("/healthz")[0] == 200

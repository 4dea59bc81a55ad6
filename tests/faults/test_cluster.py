"""A short schedule on three brokers and a controller. `make soak` and `make outages` are the long ones."""

from contextlib import closing

import pytest
from confluent_kafka.admin import ConfigResource

from processor.config import Config
from processor.stream.kafka.topics import Topics
from tests.faults.faults import EVERY_FAULT
from tests.faults.harness import BROKER_PROPERTIES, Harness
from tests.faults.outages import Plant
from tests.support.cluster import Cluster

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def cluster(java, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), BROKER_PROPERTIES) as cluster:
        yield cluster


def test_topics_made_during_an_outage_get_all_their_replicas(cluster):
    """First, while no topic yet shows that there is a third broker."""
    config = Config(kafka=cluster.kafka, name="outage", partitions=3)
    with cluster.outage(3, "restarted"):
        cluster.wait_until(lambda metadata: len(metadata.brokers) == 2, "the broker to be dropped")
        Topics(config).prepare(cluster.admin())
    admin, resource = cluster.admin(), ConfigResource("topic", "outage-state-changelog")
    topics = admin.list_topics(timeout=30).topics.values()
    assert {len(partition.replicas) for topic in topics for partition in topic.partitions.values()} == {3}
    assert admin.describe_configs([resource])[resource].result()["min.insync.replicas"].value == "2"


def test_alarms_come_in_time_while_a_broker_is_frozen(cluster, tmp_path):
    with closing(Plant(cluster, tmp_path)) as plant:
        delays = plant.measure(1, "frozen")
    assert delays.is_in_time, delays


def test_faults_in_pairs_lose_no_alert_invent_none_and_leave_the_same_state(cluster, tmp_path):
    def warm_up(harness):
        harness.load.send(1200)

    names = [
        "SIGKILL, folder lost + one broker killed",
        "SIGKILL with series saved, ledger not saved + one broker frozen",
        "one worker to three and back",
    ]
    result = Harness(cluster, tmp_path, seed=0, rules="both").run([warm_up, *map(EVERY_FAULT.get, names)])
    assert (result.lost, result.wrong, result.unequal_series) == (0, 0, 0), result
    assert result.alerts.keys() >= {"spikes", *(rule.name for rule in Config().rules)}
    assert result.incidents
    assert result.is_clean, result

"""A Kafka broker inside this process, for the demo and quick tests.

It is librdkafka's mock cluster: it speaks the real protocol, but has no admin API, gives every topic four
partitions, and keeps only the last few megabytes of each, in memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import ClusterMetadata

PARTITIONS = 4


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields its loopback address."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics(timeout=10).brokers.values()
    try:
        yield f"{broker.host}:{broker.port}"
    finally:
        host.close()


def is_embedded(cluster: ClusterMetadata) -> bool:
    return str(cluster.cluster_id).startswith("mockCluster")

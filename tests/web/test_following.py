from contextlib import closing

from confluent_kafka.admin import NewPartitions

from processor.stream.kafka.follower import AlertFollower
from tests.support.kafka import until


def test_a_follower_notices_that_the_alerts_topic_has_gained_partitions(real_site):
    broker, topic = real_site.broker, real_site.alerts_topic
    broker.create(topic, 1)
    admin = broker.admin()
    with closing(AlertFollower(admin, broker.kafka, topic, "console", last=10)) as follower:
        assert not follower.is_outgrown()
        admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
        until(follower.is_outgrown, 30)

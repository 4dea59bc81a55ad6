"""Asks the cluster whether this user may do all that a worker does, without doing any of it."""

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient

from processor.stream.clients import REQUEST_SECONDS
from processor.stream.embedded import is_embedded
from processor.stream.topics import Topics


def missing_rights(admin: AdminClient, topics: Topics) -> list[str]:
    """One line for each right that is lacking, on the topics that exist and on the groups."""
    cluster = admin.list_topics(timeout=REQUEST_SECONDS)
    if is_embedded(cluster):
        return []
    read, write = AclOperation.READ, AclOperation.WRITE
    needed = {name: [read] for name in cluster.topics if topics.source_of(name)}
    needed |= {topic.name: [read, write] if topic.strict else [write] for topic in topics.written()}
    asked = TopicCollection([name for name in needed if name in cluster.topics])
    options = {"include_authorized_operations": True, "request_timeout": REQUEST_SECONDS}
    missing = []
    for name, answer in (admin.describe_topics(asked, **options) if asked.topic_names else {}).items():
        granted = answer.result().authorized_operations
        missing += [
            f"{right.name} on topic {name!r}" for right in needed[name] if granted and right not in granted
        ]
    for group in (topics.ingest_group, topics.detect_group):
        try:
            admin.list_consumer_group_offsets(
                [ConsumerGroupTopicPartitions(group)], request_timeout=REQUEST_SECONDS
            )[group].result()
        except KafkaException as error:
            if error.args[0].code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                missing.append(f"READ on group {group!r}")
    return missing

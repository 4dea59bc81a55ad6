"""Asks the cluster whether this user may do all that a worker does, without doing any of it."""

from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient

from processor.errors import TocsinError
from processor.stream.kafka.clients import REQUEST_SECONDS
from processor.stream.kafka.embedded import is_embedded
from processor.stream.kafka.topics import Topics

_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


def require_acls(admin: AdminClient, topics: Topics) -> None:
    """Raises an error that names each right that is lacking, on the topics that exist and on the groups."""
    cluster = admin.list_topics(timeout=REQUEST_SECONDS)
    if is_embedded(cluster):
        return
    read, write = AclOperation.READ, AclOperation.WRITE
    needed = {name: [read] for name in cluster.topics if topics.source_of(name)}
    needed |= {topic.name: [read, write] if topic.strict else [write] for topic in topics.written()}
    asked = TopicCollection([name for name in needed if name in cluster.topics])
    options = {"include_authorized_operations": True, "request_timeout": REQUEST_SECONDS}
    missing = []
    for name, answer in (admin.describe_topics(asked, **options) if asked.topic_names else {}).items():
        missing += [f"{right.name} on topic {name!r}" for right in _lacking(needed[name], answer)]
    for name in (topics.ingest_group, topics.detect_group):
        answer = admin.describe_consumer_groups([name], **options)[name]
        missing += [f"{right.name} on group {name!r}" for right in _lacking([read], answer)]
    if missing:
        raise TocsinError(f"this user lacks {', '.join(missing)}")


def _lacking(needed: list[AclOperation], description: Future[Any]) -> list[AclOperation]:
    """A broker that does not say what is granted gets the benefit of the doubt."""
    try:
        granted = description.result().authorized_operations
    except KafkaException as error:
        return needed if error.args[0].code() in _DENIED else []
    return [right for right in needed if granted and right not in granted]

"""The topics that a worker writes: their names and settings, and creating and checking them."""

import logging
import time
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from processor.config import Config, Source
from processor.config.model import Kafka
from processor.errors import TocsinError, UserError
from processor.formats import create_decoder
from processor.formats.decoder import Decoder
from processor.stream.kafka import embedded
from processor.stream.kafka.clients import REQUEST_SECONDS, client_settings

log = logging.getLogger(__name__)

LARGEST_DEAD_LETTER = 16 * 2**20
_DESCRIBE_SECONDS = 3.0


@dataclass(frozen=True)
class Topic:
    """A topic as tocsin would create it."""

    name: str
    partitions: int = -1
    """-1 is the broker's default."""
    settings: dict[str, str] = field(default_factory=dict)
    strict: bool = False
    """Another cleanup policy or partition count would lose state."""


class Topics:
    """The names of a deployment's topics and groups."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.alerts = config.alerts.topic
        self.frames = f"{config.name}-frames"
        self.changelog = f"{config.name}-state-changelog"
        self.dead_letters = f"{config.name}-dead-letters"
        learns = any(type(create_decoder(source)).recall is not Decoder.recall for source in config.sources)
        self.births = f"{config.name}-births" if learns else None
        self.ingest_group = f"{config.name}-ingest"
        self.detect_group = f"{config.name}-detect"
        self._own = {topic.name for topic in self.written()}

    def written(self) -> list[Topic]:
        partitions = self._config.partitions
        # Only closed segments are compacted, and a recovery reads all that is not.
        compact = {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(128 * 2**20)}
        topics = [
            Topic(self.alerts),
            Topic(self.frames, partitions, {"cleanup.policy": "delete", "retention.ms": "604800000"}, True),
            Topic(self.changelog, partitions, compact | {"min.compaction.lag.ms": "300000"}, True),
            Topic(self.dead_letters, 1, {"max.message.bytes": str(LARGEST_DEAD_LETTER)}),
        ]
        if self.births:
            topics.append(Topic(self.births, -1, compact | {"min.compaction.lag.ms": "3600000"}, True))
        return topics

    def source_of(self, topic: str) -> Source | None:
        """The first source that reads the topic. Patterns never match Kafka's topics or our own."""
        hidden = topic in self._own or topic.startswith("__")
        fitting = (source for source in self._config.sources if source.reads(topic))
        return next((source for source in fitting if source.topic or not hidden), None)

    def prepare(self, admin: AdminClient, *, create: bool = True) -> int:
        """Create what is missing and refuse what is wrong. Returns the number of frames partitions."""
        kafka = self._config.cluster
        if looped := [source.topic for source in self._config.sources if source.topic in self._own]:
            raise UserError(f"topic {looped[0]!r} cannot be a source, since tocsin writes to it")
        cluster = admin.list_topics(timeout=REQUEST_SECONDS)
        named = [source.topic for source in self._config.sources if source.topic]
        if embedded.is_embedded(cluster):
            for name in [*self._own, *named]:
                ensure_topic(admin, kafka, name)
            log.warning("this broker does not describe its topics' settings, so they are not checked")
            return len(admin.list_topics(timeout=REQUEST_SECONDS).topics[self.frames].partitions)

        absent = [topic for topic in self.written() if topic.name not in cluster.topics]
        absent_sources = [name for name in named if name not in cluster.topics]
        if absent_sources and not (create and kafka.create_topics):
            raise UserError(f"source topic {absent_sources[0]!r} does not exist, or this user may not see it")
        if absent and not kafka.create_topics:
            commands = "\n".join(f"  {self._create_command(topic)}" for topic in absent)
            raise UserError(
                f"kafka.create_topics is false, and these topics are missing or hidden:\n{commands}"
            )
        for name in absent_sources:
            log.warning(
                "source topic %r does not exist yet, or this user may not see it; waiting for it", name
            )
        for topic in self.written():
            if topic not in absent:
                self._check(admin, topic, len(cluster.topics[topic.name].partitions))
        if absent:
            create_topics(admin, kafka, absent, validate_only=not create)
        return self._config.partitions

    def _check(self, admin: AdminClient, topic: Topic, partitions: int) -> None:
        if not topic.strict:
            return
        server = f"--bootstrap-server {self._config.cluster.brokers}"
        if topic.partitions not in (-1, partitions):
            raise UserError(
                f"topic {topic.name!r} has {partitions} partitions, but the configuration says "
                f"{topic.partitions}, and series would be parted from their state. "
                f"Set `partitions: {partitions}`, or choose a new `name`; "
                "or, if the topic holds nothing yet, let it be made again:\n"
                f"  kafka-topics.sh {server} --delete --topic {topic.name}"
            )
        resource = ConfigResource(ResourceType.TOPIC, topic.name)
        try:
            settings = admin.describe_configs([resource], request_timeout=_DESCRIBE_SECONDS)[
                resource
            ].result()
            policy = settings["cleanup.policy"].value
        except (KafkaException, KeyError):
            log.warning(
                "the broker does not describe the settings of %r, so they are not checked", topic.name
            )
            return
        wanted = topic.settings["cleanup.policy"]
        if policy != wanted:
            raise UserError(
                f"topic {topic.name!r} has cleanup.policy={policy}, but needs {wanted} alone. Mend it with:\n"
                f"  kafka-configs.sh {server} --alter --entity-type topics --entity-name {topic.name} "
                f"--add-config cleanup.policy={wanted}"
            )

    def _create_command(self, topic: Topic) -> str:
        words = [
            f"kafka-topics.sh --bootstrap-server {self._config.cluster.brokers} --create --topic {topic.name}"
        ]
        words += [f"--partitions {topic.partitions}"] if topic.partitions > 0 else []
        return " ".join(words + [f"--config {name}={value}" for name, value in topic.settings.items()])


def ensure_topic(admin: AdminClient, kafka: Kafka, name: str) -> None:
    """Make a topic with the broker's defaults, unless it exists."""
    cluster = admin.list_topics(timeout=REQUEST_SECONDS)
    if name in cluster.topics:
        return
    if embedded.is_embedded(cluster):
        Producer(client_settings(kafka)).list_topics(name, timeout=REQUEST_SECONDS)
    elif kafka.create_topics:
        create_topics(admin, kafka, [Topic(name)])
    else:
        raise UserError(f"topic {name!r} does not exist, and kafka.create_topics is false")


def create_topics(
    admin: AdminClient, kafka: Kafka, topics: list[Topic], *, validate_only: bool = False
) -> None:
    replicas = kafka.replication_factor or min(3, len(admin.list_topics(timeout=REQUEST_SECONDS).brokers))
    wanted = [NewTopic(topic.name, topic.partitions, replicas, config=topic.settings) for topic in topics]
    results = admin.create_topics(wanted, request_timeout=3 * REQUEST_SECONDS, validate_only=validate_only)
    for name, result in results.items():
        try:
            result.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise TocsinError(f"cannot create topic {name!r}: {error.args[0].str()}") from None
        else:
            log.info("topic %r can be created" if validate_only else "created topic %r", name)
    # A consumer group that forms before every broker has heard of the topics would leave them out.
    deadline = time.monotonic() + 3 * REQUEST_SECONDS
    while (
        not validate_only and not results.keys() <= admin.list_topics(timeout=REQUEST_SECONDS).topics.keys()
    ):
        if time.monotonic() > deadline:
            raise TocsinError(
                f"the topics {', '.join(results)} were created, but this user cannot see them all"
            )
        time.sleep(0.05)

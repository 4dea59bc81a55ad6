"""`tocsin check`."""

from pathlib import Path

from detectors.spans import format_span
from processor.config import Config, load_config
from processor.errors import TocsinError
from processor.logs import start_logging
from processor.text import printable


def check(config: Path, /, *, connect: bool = False) -> None:
    """Validate a configuration, and say what it would do.

    Parameters
    ----------
    config
        The YAML configuration.
    connect
        Also try both Kafka clients, the topics and this user's rights. Nothing is created or written.
    """
    settings = load_config(config)
    for receiver in settings.notify:
        if receiver.tls:
            receiver.tls.context()
    incidents_off = _check_cluster(settings) if connect else None
    if not connect and settings.cluster.client:
        from processor.stream.kafka.clients import check_client_settings

        check_client_settings(settings.cluster)
    lines = [
        f"{config} is valid"
        + (f", and Kafka at {settings.cluster.brokers} is ready for it" if connect else "")
    ]
    lines += [f"  source {source.topic or source.pattern}: {source.format}" for source in settings.sources]
    for rule in settings.rules:
        watch = f"{rule.detector.type} on {', '.join(rule.match)}"
        lines.append(f"  rule {rule.name}: {watch}, debounce {format_span(rule.debounce_window)}")
    topic, budget = settings.incidents.topic, settings.incidents.budget
    lines.append(f"  {incidents_off or f'incidents go to topic {topic}, with a budget of {budget}'}")
    lines += [f"  notify {receiver.label}" for receiver in settings.notify]
    print(*map(printable, [*lines, f"  alerts go to topic {settings.alerts.topic}"]), sep="\n")


def _check_cluster(config: Config) -> str | None:
    """Returns why incidents would be off."""
    from confluent_kafka import KafkaException

    from processor.stream.incidents.topics import prepare_incident_topics
    from processor.stream.kafka.acls import require_acls
    from processor.stream.kafka.clients import connect
    from processor.stream.kafka.topics import Topics

    start_logging("info")
    admin, topics = connect(config.cluster), Topics(config)
    try:
        topics.prepare(admin, create=False)
        require_acls(admin, topics)
        return prepare_incident_topics(admin, config, create=False)
    except KafkaException as error:
        raise TocsinError(f"Kafka reports: {error.args[0].str()}") from None

"""How `feed` and `alerts` are told where to go: a configuration, flags, or both."""

from pathlib import Path

from processor.config import Config, load_config
from processor.config.model import Kafka, parse_brokers
from processor.config.source import check_topic_name
from processor.errors import UserError


def settings_from(config: Path | None, brokers: str | None, topic: str | None) -> Config:
    """`--brokers` replaces the configuration's addresses, and keeps its TLS and SASL settings."""
    settings = load_config(config) if config else Config(kafka=Kafka(brokers="localhost:9092"))
    try:
        if topic is not None:
            check_topic_name(topic)
        kafka = settings.cluster.model_copy(
            update={} if brokers is None else {"brokers": parse_brokers(brokers)}
        )
    except ValueError as error:
        raise UserError(f"{'--topic' if 'topic' in str(error) else '--brokers'} {error}") from None
    return settings.model_copy(update={"kafka": kafka})

"""Settings that every Kafka client shares, and the first contact with the cluster."""

import logging
import re
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata

from processor.config.kafka import Kafka
from processor.diagnostics.errors import TocsinError, UserError
from processor.diagnostics.logs import Throttle
from processor.stream.kafka import reconnecting
from processor.stream.kafka.tokens import token_source

log = logging.getLogger(__name__)

REQUEST_SECONDS = 10.0
"""A broker that loses power closes no connection, so only this time-out shows that it has gone."""
METADATA_SECONDS = 5.0
"""How often clients ask which brokers there are, and which of them lead."""
_SYNONYMS = {"compression.codec": "compression.type", "queue.buffering.max.ms": "linger.ms"}
_CONNECT_SECONDS = 8.0
_trouble = Throttle(log)


def client_settings(kafka: Kafka, **extra: object) -> dict[str, Any]:
    """For confluent-kafka. Underscores in `extra` stand for dots, and `kafka.client` overrides it."""
    settings: dict[str, Any] = {
        "bootstrap.servers": kafka.brokers,
        "client.id": "tocsin",
        "security.protocol": ("SASL_" if kafka.sasl else "") + ("SSL" if kafka.tls else "PLAINTEXT"),
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "socket.timeout.ms": round(1000 * REQUEST_SECONDS),
        "socket.connection.setup.timeout.ms": round(1000 * REQUEST_SECONDS),
        "topic.metadata.refresh.interval.ms": round(1000 * METADATA_SECONDS),
        "metadata.max.age.ms": 180_000,  # else three refreshes, which one silent broker can outlast
        "coordinator.query.interval.ms": round(1000 * METADATA_SECONDS),
        "reconnect.backoff.max.ms": 2000,
        "enable.metrics.push": False,
        "log_level": 0,
        "error_cb": _log_trouble,
    }
    if log.isEnabledFor(logging.DEBUG):
        # Left to itself, librdkafka writes lines that are neither JSON nor escaped.
        settings |= {"log_level": 6, "logger": logging.getLogger("librdkafka")}
    if tls := kafka.tls:
        # librdkafka has its own idea of the system's authorities; Faust's client has Python's.
        authorities = tls.ca_file or ssl.get_default_verify_paths().cafile
        files = {"ca": authorities, "certificate": tls.cert_file, "key": tls.key_file}
        settings |= {f"ssl.{kind}.location": str(path) for kind, path in files.items() if path}
        if tls.key_password:
            settings["ssl.key.password"] = tls.key_password.get_secret_value()
    if (sasl := kafka.sasl) and sasl.password is not None:
        settings["sasl.mechanism"], settings["sasl.username"] = sasl.mechanism, sasl.username
        settings["sasl.password"] = sasl.password.get_secret_value()
    elif sasl:
        tokens, extensions = token_source(kafka), sasl.extensions
        settings["sasl.mechanism"] = "OAUTHBEARER"
        settings["oauth_cb"] = lambda _: (*tokens.latest(), "tocsin", extensions)
    settings |= {name.replace("_", "."): value for name, value in extra.items()}
    return settings | {_SYNONYMS.get(name, name): value for name, value in kafka.client.items()}


def check_client_settings(kafka: Kafka) -> None:
    """Has librdkafka judge `kafka.client`, without connecting to anything."""
    if kafka.client:
        try:
            Producer({**kafka.client, "enable.idempotence": True, "log_level": 0})
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else error
            raise UserError(f"kafka.client: {cause}") from None


def _log_trouble(error: KafkaError) -> None:
    if error.code() == KafkaError._ALL_BROKERS_DOWN:
        _trouble.warn("down", "lost the connection to Kafka; retrying")
    elif error.code() != KafkaError._TRANSPORT:
        _trouble.warn(str(error.code()), "Kafka reports: %s", error.str())


def connect(kafka: Kafka) -> AdminClient:
    """An admin client that has reached the cluster. Otherwise, one error that says why not."""
    if kafka.tls:
        kafka.tls.context()
    check_client_settings(kafka)
    if kafka.sasl and kafka.sasl.uses_tokens:
        token_source(kafka).fetch()
    errors: list[KafkaError] | None = []

    def note(error: KafkaError) -> None:
        if errors is not None and error.code() != KafkaError._ALL_BROKERS_DOWN:
            errors.append(error)

    settings: dict[str, Any] = client_settings(kafka) | {"error_cb": note}
    try:
        admin = reconnecting.AdminClient(settings)
    except KafkaException as error:
        raise UserError(f"cannot set up a Kafka client: {error.args[0].str()}") from None
    deadline, timeout = time.monotonic() + _CONNECT_SECONDS, 1.0
    while True:
        try:
            admin.list_topics(timeout=timeout)
        except KafkaException:
            admin.poll(0)
            refusal = next(filter(None, (_refusal(kafka, error) for error in errors or ())), None)
            if refusal or time.monotonic() > deadline:
                raise refusal or _unreachable(kafka, errors or []) from None
            timeout *= 1.5
        else:
            errors = None
            return admin


def list_cluster(
    admin: AdminClient, waits: Sequence[float] = (2, 4, REQUEST_SECONDS, REQUEST_SECONDS)
) -> ClusterMetadata:
    """The brokers and topics. Any broker may be asked, so a silent one is given up on, and another tried."""
    for seconds in waits[:-1]:
        with suppress(KafkaException):
            return admin.list_topics(timeout=seconds)
    return admin.list_topics(timeout=waits[-1])


def _refusal(kafka: Kafka, error: KafkaError) -> UserError | None:
    detail = _detail(error)
    if error.code() == KafkaError._AUTHENTICATION and kafka.sasl and kafka.sasl.uses_tokens:
        holder = repr(kafka.sasl.client_id) if kafka.sasl.client_id else "these AWS credentials"
        return UserError(
            f"Kafka at {kafka.brokers} refused the token of {holder}; "
            f"check kafka.sasl against what that listener expects ({detail})"
        )
    if error.code() == KafkaError._AUTHENTICATION and kafka.sasl:
        return UserError(
            f"Kafka at {kafka.brokers} refused the login of {kafka.sasl.username!r}; "
            f"check the username, password and mechanism under kafka.sasl ({detail})"
        )
    if "certificate verify failed" in detail:  # librdkafka's own advice names settings that are not ours
        return UserError(
            f"cannot trust the certificate of Kafka at {kafka.brokers}; check that kafka.tls.ca_file "
            "holds its authority, and that it names that host and has not expired"
        )
    if re.search(r"alert (bad certificate|certificate \w+|unknown ca)", detail):
        ours = kafka.tls and kafka.tls.cert_file
        return UserError(
            f"Kafka at {kafka.brokers} refused the certificate {ours}; "
            "check that it trusts the authority of kafka.tls.cert_file, and that this has not expired"
            if ours
            else f"Kafka at {kafka.brokers} wants a client certificate; set kafka.tls.cert_file and key_file"
        )
    if error.code() == KafkaError._SSL or "SSL alert" in detail:
        return UserError(f"TLS with Kafka at {kafka.brokers} failed; check kafka.tls ({detail})")
    return None


def _unreachable(kafka: Kafka, errors: list[KafkaError]) -> TocsinError:
    detail = _detail(errors[-1]) if errors else "no answer"
    if "Disconnected" in detail or "ApiVersion" in detail or "Invalid response" in detail or not errors:
        detail += "; check that kafka.tls and kafka.sasl match that listener"
    return TocsinError(f"cannot reach Kafka at {kafka.brokers}: {detail}")


def _detail(error: KafkaError) -> str:
    return re.sub(r"^\S+: | \(after .*", "", str(error.str()))


def reader(kafka: Kafka, group: str, **extra: object) -> Consumer:
    """A consumer for assigned partitions. It joins no group and commits nothing."""
    defaults: dict[str, object] = {
        "enable_auto_commit": False,
        "enable_partition_eof": True,
        "auto_offset_reset": "earliest",
        "fetch_wait_max_ms": 50,
        "fetch_queue_backoff_ms": 10,
    }
    return reconnecting.Consumer(client_settings(kafka, group_id=group, **defaults | extra))

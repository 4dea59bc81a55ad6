"""The `kafka` section: where the cluster is, and what its clients and topics are told."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator, model_validator

from detectors.spans import Duration
from processor.config.section import Section, at_least
from processor.config.security import Sasl, Tls

_BROKER = re.compile(r"(?:[A-Za-z_]+://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+)(?::([0-9]{1,5}))?")

# Client settings that have a key of their own, through which they reach both clients.
_OWN_KEYS = {
    "bootstrap.servers": ("brokers",),
    "session.timeout.ms": ("session_timeout",),
    "ssl.ca.location": ("tls", "ca_file"),
    "ssl.certificate.location": ("tls", "cert_file"),
    "ssl.key.location": ("tls", "key_file"),
    "ssl.key.password": ("tls", "key_password"),
    "sasl.mechanism": ("sasl", "mechanism"),
    "sasl.mechanisms": ("sasl", "mechanism"),
    "sasl.username": ("sasl", "username"),
    "sasl.password": ("sasl", "password"),
    "sasl.oauthbearer.token.endpoint.url": ("sasl", "token_url"),
    "sasl.oauthbearer.client.id": ("sasl", "client_id"),
    "sasl.oauthbearer.client.secret": ("sasl", "client_secret"),
    "sasl.oauthbearer.scope": ("sasl", "scope"),
    "sasl.oauthbearer.extensions": ("sasl", "extensions"),
}
_SECURITY = re.compile(r"(enable\.)?(ssl|sasl)\..*|metadata\.broker\.list")
# The guarantees rest on these.
_RESERVED = re.compile(
    r"(topic\.)?((request\.required\.)?acks|(message|delivery)\.timeout\.ms|partitioner|auto\.offset\.reset)"
    r"|group\.(id|instance\.id|protocol)|transactional\.id|isolation\.level|(message\.send\.max\.)?retries"
    r"|enable\.(idempotence|auto\.commit|auto\.offset\.store|partition\.eof)|auto\.commit\.enable"
    r"|partition\.assignment\.strategy|allow\.auto\.create\.topics|delivery\.report\.only\.error"
    r"|queue\.buffering\.max\.messages"
)


def parse_brokers(written: object) -> str:
    """`host:port,host:port` from a list or a text, with Kafka's usual port where none is given."""
    text = ",".join(map(str, written)) if isinstance(written, list | tuple) else str(written or "")
    found = [_BROKER.fullmatch(address) for address in text.replace(",", " ").split()]
    if not found or not all(match and 0 < int(match[2] or 9092) < 65536 for match in found):
        raise ValueError("should be one or more host:port addresses, such as kafka1:9092,kafka2:9092")
    return ",".join(f"{match[1]}:{match[2] or 9092}" for match in found if match)


def _as_text(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("should be one value; write a setting's whole name, as in `compression.type: none`")
    return str(value).lower() if isinstance(value, bool) else str(value)


_Settings = dict[str, Annotated[str, BeforeValidator(_as_text)]]


class Kafka(Section):
    """The cluster, and how to connect to it."""

    brokers: Annotated[str, BeforeValidator(parse_brokers)]
    """Bootstrap addresses: `host:port`, separated by commas or as a list."""
    create_topics: bool = True
    """Create the alerts topic and the internal ones. With `false` they must exist already."""
    replication_factor: int | None = Field(None, ge=1, le=32)
    """Of the topics that tocsin creates. By default 3, or fewer if the cluster has fewer, up or down."""
    session_timeout: Annotated[Duration, at_least(timedelta(seconds=1))] = timedelta(seconds=10)
    """How long a silent worker keeps its partitions. Brokers allow no less than 6s by default."""
    tls: Tls | None = None
    """Encrypt connections. `true` trusts the system's authorities."""
    sasl: Sasl | None = None
    """Log in with a password, an OAuth token or AWS credentials."""
    client: _Settings = Field({})
    """[Client settings](deployment.md#client-and-topic-settings), by librdkafka's names."""
    topic: _Settings = Field({})
    """Settings for the topics that tocsin creates, such as `min.insync.replicas`."""

    @model_validator(mode="before")
    @classmethod
    def _move_to_own_keys(cls, written: Any) -> Any:
        """So that the settings which a vendor gives for librdkafka can be pasted under `client`."""
        if not isinstance(written, dict) or not isinstance(written.get("client"), dict):
            return written
        client, keys = dict(written["client"]), written | {"tls": cls._switch(written.get("tls"))}
        protocol = str(client.pop("security.protocol", "")).upper()
        if protocol.endswith("SSL") and keys["tls"] is None:
            keys["tls"] = {}
        if str(client.get("sasl.oauthbearer.method")).lower() == "oidc":
            del client["sasl.oauthbearer.method"]
        if "session.timeout.ms" in client:
            client["session.timeout.ms"] = f"{client['session.timeout.ms']}ms"
        for name in sorted(client.keys() & _OWN_KEYS.keys()):
            *outer, key = _OWN_KEYS[name]
            section = keys
            if outer:
                if not isinstance(keys.get(outer[0]) or {}, dict):
                    raise ValueError(f"{outer[0]} should be a mapping")
                section = keys[outer[0]] = dict(keys.get(outer[0]) or {})
            value = client.pop(name)
            if section.setdefault(key, value) != value:
                raise ValueError(f"client's {name} and {'.'.join(_OWN_KEYS[name])} differ; give only one")
        implied = ("SASL_" if keys.get("sasl") else "") + ("PLAINTEXT" if keys["tls"] is None else "SSL")
        if protocol not in ("", implied):
            raise ValueError(f"client's security.protocol is {protocol}, but the other keys give {implied}")
        return keys | {"client": client}

    @field_validator("tls", mode="before")
    @classmethod
    def _switch(cls, written: Any) -> Any:
        return {"true": {}, "false": None}.get(str(written).lower(), written)

    @field_validator("client")
    @classmethod
    def _keeps_the_guarantees(cls, client: dict[str, str]) -> dict[str, str]:
        for name in client:
            if _RESERVED.fullmatch(name):
                raise ValueError(f"{name} cannot be set, since alerts could then be lost or repeated")
            if _SECURITY.fullmatch(name):
                raise ValueError(f"{name} would reach only one client; see kafka.tls and kafka.sasl")
        return client

    @field_validator("topic")
    @classmethod
    def _keeps_the_state(cls, topic: dict[str, str]) -> dict[str, str]:
        if "cleanup.policy" in topic:
            raise ValueError("cleanup.policy cannot be set, since each topic needs its own")
        return topic

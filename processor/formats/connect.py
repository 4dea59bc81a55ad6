"""What Kafka Connect adds to JSON: an envelope with a schema, and keys that are JSON too."""

from base64 import b64decode
from contextlib import suppress
from functools import lru_cache
from typing import Any

from processor.formats.collector import RejectedError
from processor.formats.text import parse_json, to_text, trim
from processor.formats.values import is_unicode, join, scaled_decimal, to_name

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST_CACHED_KEY = 1024


def unwrap(document: Any) -> Any:
    """The payload of an envelope, with its decimals as numbers; anything else as it is."""
    if type(document) is dict and len(document) == 2 and "schema" in document and "payload" in document:
        return _with_decimals(document["payload"], _decimals_in(document["schema"]))
    return document


def key_name(key: bytes | None) -> str:
    """The name that a Kafka key gives; empty if it gives none."""
    if not key:
        return ""
    return _cached_key_name(key) if len(key) <= _LONGEST_CACHED_KEY else _key_name(key)


def _key_name(key: bytes) -> str:
    key = trim(key)
    if key.startswith((b"{", b'"')):
        with suppress(RejectedError):
            name = document_name(unwrap(parse_json(key)))
            return name if is_unicode(name) else ""
    try:
        return to_text(key)
    except RejectedError:
        return ""


_cached_key_name = lru_cache(maxsize=2**14)(_key_name)


def document_name(key: object) -> str:
    return join(*map(document_name, key.values())) if isinstance(key, dict) else to_name(key)


def _decimals_in(schema: Any) -> Any:
    """The schema pruned to its decimals: a scale, a dict for a struct, a 1-tuple for a collection."""
    match schema:
        case {"name": name, "parameters": {"scale": scale}} if name == _DECIMAL:
            return str(scale)
        case {"fields": list(fields)}:
            named = (field for field in fields if type(field) is dict and type(field.get("field")) is str)
            return {field["field"]: inner for field in named if (inner := _decimals_in(field))} or None
        case {"items": item} | {"values": item}:
            return (inner,) if (inner := _decimals_in(item)) else None
    return None


def _with_decimals(payload: Any, decimals: Any) -> Any:
    match decimals, payload:
        case str(scale), str(encoded):
            return _decimal(encoded, scale)
        case dict(), dict():
            return {name: _with_decimals(member, decimals.get(name)) for name, member in payload.items()}
        case (inner,), dict():
            return {name: _with_decimals(member, inner) for name, member in payload.items()}
        case (inner,), list():
            return [_with_decimals(item, inner) for item in payload]
    return payload


def _decimal(encoded: str, scale: str) -> float:
    """NaN when broken: left as text, base64 could pass for a number."""
    try:
        return scaled_decimal(b64decode(encoded, validate=True), int(scale[:10]))
    except ValueError:
        return float("nan")

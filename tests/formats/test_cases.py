"""The reference cases: invented messages of every format, with the expected result."""

import json
from base64 import b64decode

import pytest

from processor.formats import guess_format
from tests.support.payloads import decoder_for, message
from tests.support.schema_registry import MockRegistry
from tests.support.shared import SHARED, shared

CASES = "reference/payloads/cases.jsonl", "reference/feeds/cases.jsonl"


def cases():
    if not all((SHARED / path).exists() for path in CASES):
        return [None]
    parsed = [json.loads(line) for path in CASES for line in (SHARED / path).read_bytes().splitlines()]
    return [pytest.param(case, id=case["name"]) for case in parsed]


def message_of(case):
    value = b64decode(case["value_base64"]) if "value_base64" in case else case["value"]
    return message(value, case["key"], case["kafka_timestamp_ms"], case.get("headers"))


def expected_readings(case):
    return [
        (reading["series"], reading["time_ms"], pytest.approx(reading["value"], rel=1e-9))
        for reading in case["expect"]["readings"]
    ]


@pytest.mark.parametrize("case", cases())
def test_reference_case(case):
    shared(CASES[-1])
    with MockRegistry(case.get("schemas", {})) as registry:
        decoder = decoder_for(case["format"], registry, **case.get("options", {}))
        decoder.decode([message_of(earlier) for earlier in case.get("before", [])])
        decoded = decoder.decode([message_of(case)])
    expected = case["expect"]
    assert list(decoded.readings) == expected_readings(case)
    assert decoded.skipped.total() == expected["skipped"]
    assert bool(decoded.rejected) == expected["rejected"]
    if expected["readings"]:
        assert guess_format(message_of(case)) == case["format"]

"""The scanning kernel must agree with the general path on every batch that it does not give up on."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.test_json_bulk import ODD
from tests.support.payloads import SENT, decoder_for, message, outcome

OPTIONS = [{}, {"prefix": "p" * 20}, {"time_format": "us"}]


def plain_batch(rng):
    names = [
        f"{rng.choice(['a', 'ab', 'Öl/°C', 'n' * 1000])}{rng.randrange(rng.choice([2, 999]))}"
        for _ in range(30)
    ]

    def record():
        value = rng.choice([rng.gauss(0, 1), rng.randrange(-9, 10**18), 10.0 ** rng.randint(-320, 300)])
        value = rng.choice([value, round(rng.gauss(0, 10 ** rng.randrange(14)), rng.randrange(15))])
        members = [("tag", rng.choice(names)), ("ts", rng.choice([SENT, SENT // 1000, 7])), ("value", value)]
        return dict(rng.sample(members, 3))

    def body():
        document = [record() for _ in range(rng.randint(1, 3))] if rng.random() < 0.3 else record()
        style = rng.choice([{}, {"separators": (",", ":")}, {"indent": "\t"}])
        return json.dumps(document, ensure_ascii=False, **style).encode()

    return [body() for _ in range(120)]


def spoil(body, rng):
    start = rng.randrange(len(body) + 1)
    if rng.random() < 0.3:
        text = body.decode()
        start = text.index(":", rng.randrange(text.rindex(":") + 1)) + 1
        end = start + min(text[start:].replace("}", ",").index(","), 2000)
        return (text[:start] + rng.choice(ODD) + text[end:]).encode(errors="surrogateescape")
    patch = rng.choice(
        [b"", b"\0", b"\0" + body, body, b"\xff", *(bytes([byte]) for byte in b'{}[]",:\\ 0-.e\n')]
    )
    return body[:start] + patch + body[start + rng.choice([0, 1, 1, 9999]) :]


def both_ways(bodies, options):
    messages, general = [message(body) for body in bodies], decoder_for("json", **options)
    scanned = general._bulk.scan(messages, options.get("prefix", ""))
    general._bulk._usable = False
    return scanned, general.decode(messages)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_plain_batches_are_scanned_exactly(options, seed):
    scanned, expected = both_ways(plain_batch(random.Random(seed)), options)
    assert outcome(scanned) == outcome(expected)
    assert (scanned.readings.names, scanned.message.tolist()) == (
        expected.readings.names,
        expected.message.tolist(),
    )


def test_a_batch_with_one_spoilt_message_is_given_up_on_or_still_exact():
    rng, taken = random.Random(0), 0
    bodies = plain_batch(rng)
    bodies[0] = b" " * 4096 + bodies[0]
    for _ in range(4000):
        few = [bodies[0], spoil(rng.choice(bodies[1:]), rng), *rng.sample(bodies, rng.randrange(2))]
        scanned, expected = both_ways(few, {})
        if scanned:
            taken += 1
            assert outcome(scanned) == outcome(expected), few
    assert 200 < taken < 3000


@pytest.mark.parametrize("number", ["0", "-0", "-0.0", "0.10", "-12.5", "1E2", "999999999999999", "0.3e-1"])
def test_a_number_has_the_bits_that_a_parser_gives_it(number):
    scanned, expected = both_ways([b'{"tag":"a","ts":7,"value":%b}' % number.encode()] * 200, {})
    assert scanned.readings.values.tobytes() == expected.readings.values.tobytes()


@pytest.mark.parametrize("number", ["-", "01", "-01.5", "1.", ".5", "1.2.3", "1-2", "+1"])
def test_what_is_no_number_in_json_is_not_scanned_as_one(number):
    bodies = [b'{"tag":"a","ts":7,"value":%b}' % own.encode() for own in ["1"] * 200 + [number]]
    assert both_ways(bodies, {})[0] is None

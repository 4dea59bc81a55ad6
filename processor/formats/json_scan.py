"""The fastest path for JSON: a batch in which every record is just a name, a whole-number time and a number.

A kernel walks the bytes, so that no Python object is made for a record, nor for a name that repeats.
It gives up on the whole batch at the first thing that it does not expect.
"""

import struct
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Ints, kernel

Bytes = NDArray[np.uint8]

_END, _SPACE, _QUOTE, _COMMA, _COLON, _BACKSLASH, _ZERO, _NINE = b'\0 ",:\\09'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_SERIES, _TIME, _VALUE = range(3)
_PLUS, _MINUS, _POINT, _SMALL_E, _CAPITAL_E = b"+-.eE"
_MOST_PROBES, _EXACT_DIGITS = 64, 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_EXACT_DIGITS)])
_decode_numbers = msgspec.json.Decoder(list[float]).decode


class Scanned(NamedTuple):
    names: list[str]
    series: Ints
    times: Ints
    """As written, in whatever unit."""
    values: NDArray[np.float64]
    message: Ints


def scan(
    bodies: list[bytes], members: tuple[str, str, str], longest_name: int, largest_body: int
) -> Scanned | None:
    """`members` are those of the series, the time and the value."""
    text = np.frombuffer(b"\0".join([*bodies, b""]), np.uint8)
    keys = np.frombuffer("".join(f'"{member}"\0' for member in members).encode(), np.uint8)
    room = len(text) // 18 + 1  # no record is shorter
    columns, names, numbers = np.empty((3, room), np.int64), np.empty_like(text), np.empty_like(text)
    values = np.empty(room)
    messages, count, names_end, numbers_end = _scan(
        text, keys, longest_name, largest_body, columns, values, names, numbers
    )
    if messages != len(bodies) or not count:
        return None
    try:
        if numbers_end:  # all but short decimals are best left to a real parser, in one call
            others = _decode_numbers(b"[%b]" % numbers[: numbers_end - 1].tobytes())
            values[:count][np.isnan(values[:count])] = np.frombuffer(struct.pack(f"{len(others)}d", *others))
        distinct = names[: names_end - 1].tobytes().decode().split("\0")
    except (msgspec.DecodeError, UnicodeError):
        return None
    series, times, message = columns[:, :count].copy()
    return Scanned(distinct, series, times, values[:count].copy(), message)


@kernel
def _scan(
    text: Bytes,
    keys: Bytes,
    longest_name: int,
    largest_body: int,
    columns: Ints,
    values: NDArray[np.float64],
    names: Bytes,
    numbers: Bytes,
) -> tuple[int, int, int, int]:
    """Counts of messages, records, bytes of names and bytes of numbers; the first is -1 on giving up.

    Every loop stops at a zero byte, and the text ends in one. It is one function because numba would count
    references to the arrays at each call of a helper, which would cost more than the work.
    """
    failure = (-1, 0, 0, 0)
    key_starts = np.zeros(3, np.int64)
    key_starts[1:] = np.flatnonzero(keys == _END)[:2] + 1
    slots = np.zeros(1 << int(np.log2(columns.shape[1]) + 1), np.int32)  # hash table: 1 + a name's number
    name_starts = np.empty(columns.shape[1], np.int64)
    at = body_start = messages = count = distinct = names_end = numbers_end = seen = 0
    expected, in_array = _OPEN_ARRAY, False
    while at < len(text):
        byte = text[at]
        at += 1
        if byte == _SPACE or byte == 10 or byte == 13 or byte == 9:
            continue
        if byte == _OPEN_ARRAY and expected == _OPEN_ARRAY:
            expected, in_array = _OPEN_OBJECT, True
        elif byte == _OPEN_OBJECT and expected in (_OPEN_ARRAY, _OPEN_OBJECT):
            expected, seen = _QUOTE, 0
        elif byte == _COMMA and expected == _COMMA:
            expected = _QUOTE
        elif byte == _CLOSE_OBJECT and expected == _CLOSE_OBJECT:
            columns[2, count] = messages
            count += 1
            expected = _CLOSE_ARRAY if in_array else _END
        elif byte in (_COMMA, _CLOSE_ARRAY) and expected == _CLOSE_ARRAY:
            expected = _OPEN_OBJECT if byte == _COMMA else _END
        elif byte == _END and expected == _END and at - body_start <= largest_body:
            messages += 1
            expected, in_array, body_start = _OPEN_ARRAY, False, at
        elif byte == _QUOTE and expected == _QUOTE:
            member = -1
            for candidate in range(3):
                length, key = 1, key_starts[candidate]
                while keys[key + length] != _END and keys[key + length] == text[at + length - 1]:
                    length += 1
                if keys[key + length] == _END:
                    member, at = candidate, at + length - 1
                    break
            if member < 0 or seen & (1 << member) or text[at] != _COLON:
                return failure
            seen |= 1 << member
            expected = _CLOSE_OBJECT if seen == 7 else _COMMA
            at += 1
            while text[at] == _SPACE:
                at += 1
            start = at
            if member == _TIME:
                time = 0
                while _ZERO <= text[at] <= _NINE:
                    time, at = 10 * time + (text[at] - _ZERO), at + 1
                if not 0 < at - start <= 18 or text[start] == _ZERO:
                    return failure
                columns[1, count] = time
            elif member == _VALUE:
                whole = at = start + (text[start] == _MINUS)
                digits = 0
                while _ZERO <= text[at] <= _NINE:
                    digits, at = 10 * digits + (text[at] - _ZERO), at + 1
                point, is_short = at, at == whole + 1 or (at > whole and text[whole] != _ZERO)
                if text[at] == _POINT:
                    at += 1
                    while _ZERO <= text[at] <= _NINE:
                        digits, at = 10 * digits + (text[at] - _ZERO), at + 1
                    is_short &= at > point + 1
                # Both numbers are exact, so their quotient is rounded as a parser would round.
                if (
                    is_short
                    and at - whole <= _EXACT_DIGITS
                    and (digits or whole == start)
                    and text[at] not in (_SMALL_E, _CAPITAL_E)
                ):
                    value = digits / _POWERS_OF_TEN[max(at - point - 1, 0)]
                    values[count] = value if whole == start else -value
                    continue
                values[count], at = np.nan, start
                while _ZERO <= text[at] <= _NINE or text[at] in (_PLUS, _MINUS, _POINT, _SMALL_E, _CAPITAL_E):
                    numbers[numbers_end] = text[at]
                    numbers_end, at = numbers_end + 1, at + 1
                if at == start:
                    return failure
                numbers[numbers_end] = _COMMA
                numbers_end += 1
            else:
                if text[at] != _QUOTE:
                    return failure
                at, hashed = at + 1, 0
                while text[at] >= _SPACE and text[at] != _QUOTE and text[at] != _BACKSLASH:
                    hashed, at = (hashed * 16777619 ^ text[at]) & 0xFFFFFFFF, at + 1
                length = at - start - 1
                if text[at] != _QUOTE or not 0 < length <= longest_name:
                    return failure
                at, number, hashed = at + 1, -1, hashed * 40503 >> 12
                for probe in range(_MOST_PROBES):
                    slot = (hashed + probe) & (len(slots) - 1)
                    if not slots[slot]:
                        name_starts[distinct], slots[slot] = names_end, distinct + 1
                        for i in range(length):
                            names[names_end + i] = text[start + 1 + i]
                        names[names_end + length] = _END
                        number, distinct, names_end = distinct, distinct + 1, names_end + length + 1
                        break
                    known, same = name_starts[slots[slot] - 1], 0
                    while same < length and names[known + same] == text[start + 1 + same]:
                        same += 1
                    if same == length and names[known + same] == _END:
                        number = slots[slot] - 1
                        break
                if number < 0:
                    return failure
                columns[0, count] = number
        else:
            return failure
    return messages, count, names_end, numbers_end

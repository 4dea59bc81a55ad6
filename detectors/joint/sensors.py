"""What kind of signal each sensor gives: a measurement, a code or a counter."""

import math

from detectors.joint.state import MOST_CODES, Head, Sensor, inner

SMOOTH_ROWS, SLOW_ROWS = 6, 48
_JOINING_ROWS = 300
_WILD = 10  # standard units
_LONGEST_GLITCH = 4
_LONG_UNCHANGED = 1000
_RISES_PER_RESET = 8
_FEWEST_SWINGS = 2.5
_LARGEST_COUNT = 2**30
_FARTHEST = 1e6  # standard units; squares of more would swamp single precision


@inner
def observe(sensor: Sensor, value: float) -> bool:
    """Note a reading. Returns whether it is a code that is new, or that changes after a long time."""
    if sensor.code_count == 0:
        sensor.origin = sensor.last = sensor.smooth = sensor.slow = value
        _add_code(sensor, value)
    sensor.unchanged = min(sensor.unchanged + 1, _LARGEST_COUNT)
    if sensor.unit > 0:
        sensor.age = min(sensor.age + 1, _LARGEST_COUNT)
    if value == sensor.last:
        return False
    if sensor.unit == 0:
        sensor.unit = max(abs(value - sensor.last), 1e-300)
    if value > sensor.last:
        sensor.rises = min(sensor.rises + 1, _LARGEST_COUNT)
    elif 0 <= value < sensor.last / 2:
        sensor.resets = min(sensor.resets + 1, _LARGEST_COUNT // (2 * _RISES_PER_RESET))
    else:
        sensor.wavers = 1
    unusual = is_code(sensor) and (_add_code(sensor, value) or sensor.unchanged > _LONG_UNCHANGED)
    sensor.last, sensor.unchanged = value, 0
    return unusual and is_code(sensor)


@inner
def follow(sensor: Sensor, value: float) -> None:
    """Move the sensor's two moving averages. Once it can be flagged, the quick one takes even a glitch."""
    tamed = _tame(sensor, value)
    quick = value if sensor.age > _JOINING_ROWS else tamed
    sensor.smooth += (quick - sensor.smooth) / min(SMOOTH_ROWS, sensor.age + 1)
    sensor.slow += (tamed - sensor.slow) / min(SLOW_ROWS, sensor.age + 1)


@inner
def _tame(sensor: Sensor, value: float) -> float:
    """The value, but cut short for the first rows of a wild jump, so that a glitch does not linger."""
    reach = _WILD * sensor.unit
    if abs(value - sensor.slow) <= reach or sensor.unit == 0:
        sensor.wild_rows = 0
        return value
    sensor.wild_rows = min(sensor.wild_rows + 1, _LONGEST_GLITCH + 1)
    return (
        value
        if sensor.wild_rows > _LONGEST_GLITCH
        else sensor.slow + math.copysign(reach, value - sensor.slow)
    )


@inner
def is_glitch(sensor: Sensor) -> bool:
    """Whether its reading is a wild jump that would be learnt, since nothing is flagged yet."""
    return 0 < sensor.wild_rows <= _LONGEST_GLITCH and sensor.age <= _JOINING_ROWS


@inner
def is_placeholder(sensor: Sensor, value: float, young: int) -> bool:
    """Whether it repeats an absurd value, such as -9999, that would be learnt since no flag can be raised.

    A stop is not absurd: the value must be several times as far from the recent ones as zero is.
    """
    if value != sensor.last or is_code(sensor):
        return False
    unguarded = sensor.age <= _JOINING_ROWS or (young > 0 and not is_follower(sensor))
    return unguarded and abs(value - sensor.slow) > 3 * (abs(sensor.slow) + _WILD * sensor.unit)


@inner
def standard(sensor: Sensor, value: float) -> float:
    return min(max((value - sensor.origin) / sensor.unit, -_FARTHEST), _FARTHEST) if sensor.unit > 0 else 0.0


@inner
def is_ready(sensor: Sensor, head: Head) -> bool:
    """Whether enough has been learnt for it to take part."""
    return sensor.weight > 0 and sensor.age >= min(head.rows // 2, _JOINING_ROWS) and not is_counter(sensor)


@inner
def is_follower(sensor: Sensor) -> bool:
    """Whether the others explain it, and over enough swings: any two trends explain each other."""
    return sensor.explained > 0 and sensor.swings >= _FEWEST_SWINGS


@inner
def may_be_faulty(sensor: Sensor, head: Head) -> bool:
    """A sensor that follows no other is spared until its precedents show what it does on its own."""
    return head.maturity >= 1 or is_follower(sensor)


@inner
def is_code(sensor: Sensor) -> bool:
    """Whether it has taken only a few values, as a switch, a state code or a set point does."""
    return sensor.code_count <= MOST_CODES


@inner
def is_counter(sensor: Sensor) -> bool:
    """Whether it only rises, but for a rare fall towards zero."""
    return not sensor.wavers and sensor.rises > _RISES_PER_RESET * (sensor.resets + 1)


@inner
def _add_code(sensor: Sensor, value: float) -> bool:
    fraction, exponent = math.frexp(value)
    digest = (int(fraction * 2.0**53) + 7919 * exponent) % 65521
    for i in range(sensor.code_count):
        if sensor.codes[i] == digest:
            return False
    if sensor.code_count < MOST_CODES:
        sensor.codes[sensor.code_count] = digest
    sensor.code_count += 1
    return True

"""What the Python peers share. It needs only the standard library."""

import itertools
import math
import os
import sys

BROKERS, SOURCE, NAME, FOLDER = sys.argv[1:5]
WARM, TOTAL = map(int, sys.argv[5:7])
WARMUP, ALPHA, BETA, SIGMAS = 20, 0.99, 0.01, 5.0
FRESH = (0, 0.0, 0.0)
_PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)
_MARKS, _counter = {WARM: b"\nwarm\n", TOTAL: b"\ndone\n"}, itertools.count(1)


def pewma(state, value):
    """The series' next state, and whether the value is flagged."""
    seen, mean, variance = state
    seen += 1
    error = value - mean
    if seen <= WARMUP:
        past = 1 - 1 / seen
    else:
        z_squared = error * error / variance if variance > 0 else 0.0
        past = ALPHA - ALPHA * BETA * _PEAK_DENSITY * math.exp(-0.5 * z_squared)
    mean += (1 - past) * error
    flagged = seen > WARMUP and abs(value - mean) > SIGMAS * math.sqrt(variance)
    return (seen, mean, past * (variance + (1 - past) * error * error)), flagged


def count_reading():
    if mark := _MARKS.get(next(_counter)):
        os.write(1, mark)  # Faust turns `print` into a log record

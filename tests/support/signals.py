"""Signals that more than one test needs."""

import numpy as np

START_MS = 1_767_225_600_000  # 2026-01-01T00:00:00Z


def faulty_series(seed):
    """1,500 (times, values) a second apart: unit noise around 50 with every gross fault after reading 700."""
    random = np.random.default_rng(seed)
    values = 50 + random.standard_normal(1500)
    values[700] += 25
    values[800:860:4] += 8
    values[950:1050] += 15
    values[1150:1250] = values[1150]
    values[1350:1420] += 6 * random.standard_normal(70)
    times = START_MS + 1000 * np.arange(1500)
    times[1300:] += 900_000
    return times, values

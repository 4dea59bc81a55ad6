"""Healthy series of several kinds, and how long a detector stays quiet on them."""

import math

import numpy as np
from scipy.signal import lfilter

import detectors
from tests.support.figures import Figure


def autoregressive(noise, persistence=0.9):
    return lfilter([1], [1, -persistence], noise)


def _garch(random, count):
    values, variance = [], 1.0
    for shock in random.standard_normal(count).tolist():
        values.append(shock * math.sqrt(variance))
        variance = 0.05 + 0.1 * values[-1] ** 2 + 0.85 * variance
    return np.array(values)


ORDINARY = {
    "Gaussian": lambda random, n: random.standard_normal(n),
    "AR(1) 0.9": lambda random, n: autoregressive(random.standard_normal(n)),
    "t(4)": lambda random, n: random.standard_t(4, n),
    "AR(1) 0.9 with t(4)": lambda random, n: autoregressive(random.standard_t(4, n)),
    "level 10⁷ × noise": lambda random, n: 1e7 + random.standard_normal(n),
}
AWKWARD = {
    "AR(1) 0.99": lambda random, n: autoregressive(random.standard_normal(n), 0.99),
    "random walk": lambda random, n: random.standard_normal(n).cumsum(),
    "AR(1) 0.9 plus noise": lambda random, n: autoregressive(random.normal(size=n)) + random.normal(size=n),
    "AR(1) 0.9, rounded": lambda random, n: autoregressive(random.standard_normal(n)).round(),
    "Gaussian, rounded": lambda random, n: random.standard_normal(n).round(),
    "GARCH(1,1)": _garch,
    "noise plus a sine": lambda random, n: random.normal(size=n) + np.sin(np.arange(n) * 2 * np.pi / 1440),
    "noise plus a drift": lambda random, n: random.normal(size=n) + np.arange(n) / 1000,
}


def first_flag(detector, values, stride=500):
    """How many of the values it takes to raise a flag; infinite if they all pass."""
    for start in range(0, len(values), stride):
        flags = detector.update(values[start : start + stride]).anomaly
        if flags.any():
            return start + int(flags.argmax()) + 1
    return math.inf


def time_to_false_alarm(name, kind, make, runs, **params):
    """The mean time from the end of the warm-up to the first flag, over the promised one."""
    random, promised, waits = np.random.default_rng(3), params["false_alarm_every"], []
    for _ in range(runs):
        detector = detectors.create(kind, **params)
        warmup = detector.algorithm.armed_after
        waits.append(first_flag(detector, make(random, warmup + 8 * promised)) - warmup)
    alarms = max(np.isfinite(waits).sum(), 1)
    ratio = np.minimum(waits, 8 * promised).sum() / alarms / promised
    return Figure(name, ratio, ratio / math.sqrt(alarms))


def long_run_gap(name, kind, make, alarms, series=1, **params):
    """Readings per flag over the promised ones, on series long enough for about that many `alarms`."""
    random, warmup = np.random.default_rng(4), detectors.configure(kind, **params).armed_after
    count = warmup + alarms * params["false_alarm_every"] // series
    flags = sum(detectors.detect(kind, make(random, count), **params).anomaly.sum() for _ in range(series))
    return Figure(name, alarms / max(flags, 1), alarms / max(flags, 1) ** 1.5)


def delays(kind, make, fault, runs, start=2000, wait=300, **params):
    """The readings to the first flag after `fault` has altered a series from `start` on."""
    random, waits = np.random.default_rng(5), []
    for _ in range(runs):
        detector, values = detectors.create(kind, **params), make(random, start + wait)
        detector.update(values[:start])
        waits.append(first_flag(detector, fault(random, values[start:])))
    return np.array(waits)

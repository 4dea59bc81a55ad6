"""Healthy signals of the kinds a plant has, and the faults that can be put into them."""

import numpy as np
from scipy.signal import lfilter

DAY = 288  # readings, five minutes apart


def cycle(count, period=DAY):
    return 5 * np.sin(2 * np.pi * np.arange(count) / period)


def _switching(random, count):
    return np.cumsum(random.random(count) < 1 / 200) % 2.0


def _noise(random, count):
    return random.standard_normal(count)


# Each takes a generator and a length. Where there is noise, its scale is 1.
HEALTHY = {
    "Gaussian": _noise,
    "heavy-tailed": lambda random, count: random.standard_t(3, count),
    "AR 0.9": lambda random, count: lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], _noise(random, count)),
    "daily cycle": lambda random, count: cycle(count) + _noise(random, count),
    "quantised": lambda random, count: 1.5 * np.round(_noise(random, count) / 1.5),
    "wandering": lambda random, count: 0.1 * np.cumsum(_noise(random, count)) + _noise(random, count),
    "coarse and slow": lambda random, count: np.round(0.02 * np.cumsum(_noise(random, count)), 1),
    "on/off": _switching,
    "noisy on/off": lambda random, count: 20 * _switching(random, count) + _noise(random, count),
    "sparse counts": lambda random, count: 1.0 * random.poisson(0.02, count),
    "log-normal": lambda random, count: np.exp(_noise(random, count)),
    "constant": lambda random, count: np.full(count, 0.1),
}


def fault(kind, random, start, count):
    """What to add to `count` readings of a signal from reading `start` on. Its size is drawn at random."""
    sign = random.choice([-1, 1])
    if kind == "spike":
        return sign * random.uniform(5, 12) * (np.arange(count) == 0)
    if kind == "shift":
        return np.full(count, sign * random.uniform(1, 4))
    if kind == "drift":
        return np.linspace(0, sign * random.uniform(2, 6), count)
    if kind == "noise":
        return random.uniform(1.5, 3.5) * _noise(random, count)
    assert kind == "broken cycle"
    healthy = cycle(start + count)[start:]
    stalled, doubled = healthy[0], cycle(start + 2 * count)[start::2]
    return (stalled if sign > 0 else doubled) - healthy

"""The tags of a healthy plant that works two shifts on weekdays, at any rate of readings."""

import numpy as np
from scipy.signal import lfilter

MONDAY = 1_772_409_600_000  # 2026-03-02T00:00:00Z
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000


def lagged(times, values, lag):
    """The values as a sensor with this time constant follows them."""
    keep = np.exp(-(times[1] - times[0]) / lag)
    return values[0] + lfilter([1 - keep], [1, -keep], values - values[0])


def wander(random, times, lag):
    """Noise of deviation 1 that is correlated over `lag`."""
    keep = np.exp(-(times[1] - times[0]) / lag)
    return lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(len(times)), zi=[random.normal()]
    )[0]


def working(random, times):
    """From about 6:00 to about 22:00, Monday to Friday."""
    day = (times - MONDAY) // DAY
    late = random.normal(0, 5 * MINUTE, (2, day[-1] + 1))[:, day]
    return (times % DAY >= 6 * HOUR + late[0]) & (times % DAY < 22 * HOUR + late[1]) & (day % 7 < 5)


def spells(random, times, mean):
    """For each reading, the number of its spell. Spells are of uneven length."""
    ends = times[0] + np.cumsum(random.gamma(3, mean / 3, 2 * int((times[-1] - times[0]) / mean) + 20))
    return np.searchsorted(ends, times)


def pumping(random, times):
    return (spells(random, times, random.uniform(10 * MINUTE, 3 * HOUR)) + random.integers(2)) % 2 == 1


def noise(random, times):
    return random.standard_normal(len(times))


def _shift_load(random, times):
    return np.where(working(random, times), 80 + 2 * noise(random, times), 5 + 0.2 * noise(random, times))


def _shift_temperature(random, times):
    heat = lagged(times, 40.0 * working(random, times), 20 * MINUTE)
    return np.round(20 + heat + 0.2 * noise(random, times), 1)


def _ambient(random, times):
    weather = 2 * lagged(times, wander(random, times, DAY), HOUR)
    return np.round(15 - 5 * np.cos(2 * np.pi * times / DAY) + weather + 0.05 * noise(random, times), 1)


def _parts(random, times):
    made = random.poisson(np.diff(times, prepend=times[0]) / (3 * SECOND)) * working(random, times)
    return (random.integers(65536) + np.cumsum(made)) % 65536.0


def _totaliser(random, times):
    return 1e6 + np.cumsum(random.gamma(25, 0.4, len(times)))


def _set_point(random, times):
    spell = spells(random, times, 8 * HOUR)
    return np.round(random.normal(180, 4, spell[-1] + 1))[spell]


def _state_code(random, times):
    spell = spells(random, times, 20 * MINUTE)
    return random.choice([0.0, 1, 2, 5], spell[-1] + 1)[spell]


def _interpolated(random, times):
    knots = np.flatnonzero(np.diff(spells(random, times, 30 * MINUTE), prepend=-1))
    return np.round(np.interp(times, times[knots], 120 + wander(random, times, 6 * HOUR)[knots]), 4)


# Each kind's number of tags in a hundred, and a function of a generator and the times.
TAGS = {
    "steady": (20, lambda random, times: 70 + 0.5 * noise(random, times)),
    "wandering": (10, lambda random, times: 4 + wander(random, times, HOUR) + 0.2 * noise(random, times)),
    "vibration": (10, lambda random, times: np.exp(0.3 * noise(random, times))),
    "ambient": (10, _ambient),
    "shift load": (10, _shift_load),
    "shift temperature": (5, _shift_temperature),
    "pump running": (5, lambda random, times: 1.0 * pumping(random, times)),
    "pump current": (10, lambda random, times: pumping(random, times) * (40 + noise(random, times))),
    "parts counter": (5, _parts),
    "totaliser": (5, _totaliser),
    "set point": (4, _set_point),
    "state code": (3, _state_code),
    "interpolated": (3, _interpolated),
}

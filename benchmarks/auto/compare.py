"""Every detector, with its defaults, at the threshold that gives one false alarm in 10,000 readings."""

import copy
from collections import defaultdict

import numpy as np
from scipy.signal import lfilter

import detectors
from benchmarks.auto.common import DEBOUNCE, data_path, print_table
from detectors.registry import algorithm_class
from tests.support.healthy import HEALTHY, fault
from tests.support.skab import SENSORS, read_recording

EVERY = 10_000
BACKGROUNDS = ["Gaussian", "heavy-tailed", "AR 0.9", "daily cycle", "quantised", "wandering"]
FAULTS = ["spike", "shift", "drift", "noise", "broken cycle"]
SERIES, LENGTH, SETTLED = 20, 6000, 1000
FAULT_LENGTH, SPIKE_LENGTH = 200, 25
SKAB_FITTING = 400
Z_SCORE = "rolling z-score"


class RollingZScore:
    """The distance from the mean of the previous 300 readings, in their standard deviations."""

    WINDOW = 300

    def __init__(self):
        self.past = np.empty(0)

    def scores(self, values):
        known = np.concatenate([self.past, values])
        self.past = known[-self.WINDOW :]
        kernel = np.concatenate([[0], np.full(self.WINDOW, 1 / self.WINDOW)])
        offsets = known - known[0]
        mean, square = lfilter(kernel, 1, offsets), lfilter(kernel, 1, offsets**2)
        scores = np.abs(offsets - mean) / np.sqrt(np.maximum(square - mean**2, 1e-24))
        scores[: self.WINDOW] = 0
        return scores[-len(values) :]


class Registered:
    def __init__(self, kind, longest_warmup):
        default = detectors.configure(kind)
        params = {"warmup": longest_warmup} if default.armed_after > longest_warmup else {}
        self.detector = detectors.create(kind, **params)

    def scores(self, values):
        return self.detector.update(values).score


def contestants():
    """Latching detectors check a stated condition, and have no threshold to move."""
    return [kind for kind in detectors.types() if not algorithm_class(kind).latching] + [Z_SCORE]


def start(kind, longest_warmup):
    return RollingZScore() if kind == Z_SCORE else Registered(kind, longest_warmup)


def threshold_for(healthy):
    """The lowest score to exceed such that no threshold above it gives more alarms than allowed."""
    allowed = sum(map(len, healthy)) / EVERY
    # Padding keeps one series' debounce from reaching into the next.
    scores = np.concatenate([np.append(part, np.zeros(DEBOUNCE)) for part in healthy])
    peaks = []
    while len(peaks) <= allowed:
        at = int(np.argmax(scores))
        peaks.append(scores[at])
        scores[max(at - DEBOUNCE, 0) : at + DEBOUNCE + 1] = 0
    return peaks[-1]


def injected(kind):
    """Healthy scores by background, and for each fault its background and highest score.

    A fault is run on a copy of the detector, so it leaves no trace in the healthy series.
    """
    random = np.random.default_rng(2026)
    healthy, trials = defaultdict(list), []
    for background in BACKGROUNDS:
        for _ in range(SERIES):
            values, detector = HEALTHY[background](random, LENGTH), start(kind, SETTLED)
            done, scores = 0, []
            for at in np.sort(random.choice(np.arange(SETTLED, LENGTH - FAULT_LENGTH), 3, replace=False)):
                scores.append(detector.scores(values[done:at]))
                done = at
                for name in FAULTS if background == "daily cycle" else FAULTS[:-1]:
                    count = SPIKE_LENGTH if name == "spike" else FAULT_LENGTH
                    faulty = values[at : at + count] + fault(name, random, at, count)
                    trials.append((name, background, copy.deepcopy(detector).scores(faulty).max()))
            healthy[background].append(np.concatenate([*scores, detector.scores(values[done:])])[SETTLED:])
    return healthy, trials


def injected_row(kind):
    healthy, trials = injected(kind)
    names, backgrounds, highest = map(np.array, zip(*trials, strict=True))
    shared = threshold_for([part for parts in healthy.values() for part in parts])
    own = {background: threshold_for(parts) for background, parts in healthy.items()}
    caught, caught_tuned = highest > shared, highest > [own[background] for background in backgrounds]
    shares = [caught[names == name].mean() for name in FAULTS] + [caught.mean(), caught_tuned.mean()]
    return [kind, *(f"{share:.0%}" for share in shares)]


def valve_row(kind, normal, runs):
    healthy = [start(kind, SKAB_FITTING).scores(values)[SKAB_FITTING:] for values in normal]
    during = []
    for run in runs:
        scores = np.array([start(kind, SKAB_FITTING).scores(values) for values in run[:SENSORS]])
        closed = np.flatnonzero(run[SENSORS])
        healthy += list(scores[:, SKAB_FITTING : closed[0]])
        during.append(scores[:, closed])
    threshold = threshold_for(healthy)
    flagged = [scores > threshold for scores in during]
    delays = [flags.any(axis=0).argmax() for flags in flagged if flags.any()]
    sensors = sum(flags.any(axis=1).sum() for flags in flagged)
    return [kind, len(delays), sensors, f"{np.median(delays):.0f}" if delays else "–"]


def main():
    print_table(
        "Injected faults caught",
        ["Detector", *(name.capitalize() for name in FAULTS), "All", "All, tuned per signal"],
        map(injected_row, contestants()),
    )
    normal = read_recording(data_path("skab/anomaly-free/anomaly-free.csv"))
    runs = [read_recording(path) for path in sorted(data_path("skab/valve1").glob("*.csv"))]
    print_table(
        f"SKAB valve1, {len(runs)} closures",
        ["Detector", "Closures caught", "Sensors alarmed", "Median delay, readings"],
        [valve_row(kind, normal, runs) for kind in contestants()],
    )

"""The smallest fault that the defaults catch nine times in ten, in Gaussian noise of deviation 1."""

import copy

import numpy as np

import detectors
from benchmarks.auto.common import print_table

TRIALS, LENGTH = 100, 200
HISTORIES = (300, 1000, 10_000)
FAULTS = {
    "Spike": (np.arange(4, 30, 0.5), lambda noise, size: noise + size * (np.arange(LENGTH) == 0)),
    "Shift": (np.arange(0.5, 8, 0.1), lambda noise, size: noise + size),
    "Drift": (np.arange(1, 16, 0.25), lambda noise, size: noise + np.linspace(0, size, LENGTH)),
    "Noise, as a factor": (np.arange(1.2, 8, 0.1), lambda noise, size: noise * size),
}


def smallest_caught(trials, sizes, faulty):
    for size in sizes:
        caught = [
            copy.deepcopy(detector).update(faulty(noise, size)).anomaly.any() for detector, noise in trials
        ]
        if np.mean(caught) >= 0.9:
            return f"{size:.1f}"
    return f"over {sizes[-1]:.0f}"


def main():
    random, rows = np.random.default_rng(2026), []
    for history in HISTORIES:
        trials = [(detectors.create("auto"), random.standard_normal(LENGTH)) for _ in range(TRIALS)]
        for detector, _ in trials:
            detector.update(random.standard_normal(history))
        rows.append([f"{history:,}", *(smallest_caught(trials, *fault) for fault in FAULTS.values())])
    print_table(f"Smallest fault caught within {LENGTH} readings", ["Readings of history", *FAULTS], rows)

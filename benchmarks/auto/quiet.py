"""False alarms on healthy signals, against the rate that was asked for."""

import numpy as np

import detectors
from benchmarks.auto.common import data_path, print_table
from tests.support.healthy import HEALTHY
from tests.support.skab import read_recording

READINGS = 3_000_000
LONG, YOUNG = 100_000, 2_000


def flags_per_promise(signal, every, length, total):
    """Raw flags, without any debounce, as a multiple of those allowed."""
    random = np.random.default_rng(2026)
    flags = armed = 0
    for _ in range(total // length):
        detector = detectors.create("auto", false_alarm_every=every)
        flags += detector.update(signal(random, length)).anomaly.sum()
        armed += length - detector.algorithm.armed_after
    return flags * every / armed


def main():
    cases = [(1_000, LONG, READINGS // 10), (10_000, LONG, READINGS // 3), (100_000, LONG, READINGS)]
    cases += [(10_000, YOUNG, READINGS // 6), (100_000, YOUNG, READINGS // 3)]
    print_table(
        "Flags as a multiple of those asked for",
        ["Signal", *(f"{every:,}{', young' * (length == YOUNG)}" for every, length, _ in cases)],
        [
            [name, *(f"{flags_per_promise(signal, *case):.1f}" for case in cases)]
            for name, signal in HEALTHY.items()
        ],
    )
    sensors = read_recording(data_path("skab/anomaly-free/anomaly-free.csv"))
    flags = [detectors.detect("auto", values).anomaly for values in sensors]
    print_table(
        "SKAB's anomaly-free recording, at the defaults",
        ["Debounce", "Alarms", "At readings"],
        [
            [window, sum(map(len, kept)), kept]
            for window in (0, 300)
            for kept in [[np.flatnonzero(detectors.reduce_anomalies(f, window)).tolist() for f in flags]]
        ],
    )

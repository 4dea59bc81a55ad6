"""False alarms of a rule's default on a simulated healthy plant of 100 tags, read once a second."""

import numpy as np

import detectors
from benchmarks.auto.common import print_table
from tests.support.healthy_plant import DAY, MONDAY, SECOND, TAGS


def flags_by_day(make, seed, days):
    times = MONDAY + np.arange(0, days * DAY, SECOND)
    values = make(np.random.default_rng(seed), times)
    detector = detectors.create("auto", false_alarm_every="7d")
    parts = zip(np.split(values, days), np.split(times, days), strict=True)
    return [detector.update(*part).anomaly.sum() for part in parts]


def main():
    rows = []
    for name, (count, make) in TAGS.items():
        days = sum(np.array(flags_by_day(make, 100 + seed, 28)) for seed in range(count))
        rows.append([name, count, days[0], *days.reshape(4, 7).sum(axis=1)])
    rows.append(["All", *np.sum([row[1:] for row in rows], axis=0)])
    print_table("Flags", ["Kind", "Tags", "First day", *(f"Week {week}" for week in range(1, 5))], rows)

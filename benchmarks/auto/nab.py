"""`auto` on the Numenta Anomaly Benchmark, and how much of its score is owed to fitting."""

import itertools
import math

import numpy as np

import detectors
from benchmarks.auto.common import DEBOUNCE, labelled_series, print_table
from detectors.auto.detector import Auto
from detectors.auto.tuning import Tuning
from detectors.calibrated import rarity_score
from detectors.scoring import PROFILES, nab

CANDIDATES = 48
DEBOUNCES = (50, 100, 200)
RARITIES = np.arange(6.4, 8.9, 0.2)


def scored(corpus, outputs, debounce, threshold=None):
    series = {s.name: nab.Series(out, s.windows, debounce) for s, out in zip(corpus, outputs, strict=True)}
    return nab.score(series, threshold)


def random_tuning(random):
    """Each constant anywhere from nothing to twice its value. The shipped setting is not a candidate."""
    shipped = Tuning()
    drawn = Tuning(*(value * random.uniform(0, 2) for value in shipped))
    # The base only moves the threshold; this keeps the best one within RARITIES.
    return drawn._replace(base_rarity=shipped.base_rarity + 8 * (shipped.age_weight - drawn.age_weight))


def raw_by_group(corpus, groups):
    """Standard-profile raw scores, indexed by constants, then debounce and threshold, then group."""
    random = np.random.default_rng(2026)
    member = np.array([[series.group == group for group in groups] for series in corpus])
    table = []
    for _ in range(CANDIDATES):
        variant = type("Variant", (Auto,), {"tuning": random_tuning(random), "__module__": __name__})()
        scores = [detectors.Detector("auto", variant).update(s.values, s.times).score for s in corpus]
        results = (
            scored(corpus, scores, debounce, rarity_score(rarity))["standard"]
            for debounce, rarity in itertools.product(DEBOUNCES, RARITIES)
        )
        table.append([list(result.raw_by_series.values()) @ member for result in results])
    return np.array(table)


def print_left_out(corpus, shipped):
    groups = sorted({series.group for series in corpus})
    table = raw_by_group(corpus, groups)
    settings = table.reshape(-1, len(groups))
    left_out = [settings[np.argmax(settings.sum(axis=1) - own), g] for g, own in enumerate(settings.T)]
    rows, standard = [], PROFILES["standard"]
    for name, raw in [*zip(groups, left_out, strict=True), ("All", sum(left_out))]:
        members = [series for series in corpus if name in (series.group, "All")]
        windows = sum(len(series.windows) for series in members)
        fitted = sum(shipped.raw_by_series[series.name] for series in members)
        rows.append([name, windows, *(f"{standard.normalise(r, windows):.1f}" for r in (fitted, raw))])
    print_table("Standard profile by group", ["Group", "Windows", "As shipped", "Left out"], rows)
    swept = [standard.normalise(raw, shipped.windows) for raw in table.sum(axis=2).max(axis=1)]
    print(
        "Random constants, swept: least {:.1f}, median {:.1f}, most {:.1f}\n".format(
            *np.percentile(swept, [0, 50, 100])
        )
    )


def main():
    corpus = labelled_series("nab")
    verdicts = [detectors.detect("auto", series.values, times=series.times) for series in corpus]
    scores, flags = [out.score for out in verdicts], [out.anomaly for out in verdicts]
    swept = scored(corpus, scores, DEBOUNCE)
    best = swept["standard"].threshold
    every = round(math.exp(math.log(1e5) * best / (1 - best)))

    def flags_at(every):
        return [
            detectors.detect("auto", s.values, times=s.times, false_alarm_every=every).anomaly for s in corpus
        ]

    results = {
        "Flags at a rule's default, 7d": scored(corpus, flags_at("7d"), 0, 1.0),
        f"Swept, debounce {DEBOUNCE}": swept,
        f"The standard profile's threshold, {best:.4f}": scored(corpus, scores, DEBOUNCE, best),
        f"Flags at {every:,}, no debounce": scored(corpus, flags_at(every), 0, 1.0),
        f"Flags at 10,000, debounce {DEBOUNCE}": scored(corpus, flags_at(10_000), DEBOUNCE, 1.0),
        f"Flags at 100,000, debounce {DEBOUNCE}": scored(corpus, flags, DEBOUNCE, 1.0),
    }
    print_table(
        "NAB",
        ["Setting", *PROFILES, "Windows caught", "False alarms"],
        [
            [
                name,
                *(f"{score.normalised:.1f}" for score in result.values()),
                result["standard"].windows_detected,
                result["standard"].detections_outside,
            ]
            for name, result in results.items()
        ],
    )
    print_left_out(corpus, swept["standard"])

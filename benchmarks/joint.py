"""The figures in docs/measurements/joint.md: `python -m benchmarks.joint [PART ...]`.

It exits with 1 if a target for speed is missed.
"""

import argparse
import sys
import time

import numpy as np

import detectors
from benchmarks.auto.common import data_path, print_table
from detectors.algorithm import Batch
from detectors.rows import RowBatch
from tests.support.healthy_plant import DAY, MINUTE, SECOND
from tests.support.plants import KINDS, mixed_asset, plant

MOST_COST = {10: 1, 50: 3}  # by sensors, as a multiple of auto's
ASSETS, ROWS, REPEATS = 4, 4000, 3
RUNS, AGES, HEALTHY_ROWS, YOUNG = 10, (1000, 3000, 10_000), 100_000, 3000
RAMP_ROWS = 1000


def cpu_seconds(judge, states, batch):
    """The best of a few passes over the same rows, after one that warms up."""
    spent = []
    for _ in range(REPEATS + 1):
        start = time.process_time()
        judge(states, batch)
        spent.append(time.process_time() - start)
    return min(spent[1:])


def speed():
    joint, auto, lines, met = detectors.configure("joint"), detectors.configure("auto"), [], True
    for sensors in (3, 10, 50, 64):
        random, count = np.random.default_rng(0), ASSETS * ROWS
        values = random.normal(size=(count, 3)) @ random.normal(size=(3, sensors))
        values += random.normal(0, 0.1, values.shape)
        assets, times = np.arange(count) % ASSETS, np.arange(count) // ASSETS * 1000
        series = (assets[:, None] * sensors + np.arange(sensors)).ravel()
        width = joint.state_width(sensors)
        together = cpu_seconds(joint.judge_rows, np.zeros((ASSETS, width)), RowBatch(assets, times, values))
        readings = Batch(series, times.repeat(sensors), values.ravel())
        apart = cpu_seconds(auto.judge, np.zeros((ASSETS * sensors, auto.width)), readings)
        met &= together / apart <= MOST_COST.get(sensors, np.inf)
        lines.append(
            [sensors, f"{1e9 * together / values.size:.0f}", f"{together / apart:.2f}", f"{8 * width:,}"]
        )
    print_table("Cost", ["Sensors", "CPU ns a reading", "Times auto's", "Bytes of state"], lines)
    return met


def judge(values, step):
    return detectors.create("joint", false_alarm_every="7d").update(values, step * np.arange(len(values)))


def made_up():
    def caught(kind, seed, step, age, ramp=1):
        values = plant(kind, seed, age + ramp + 299)
        values[age:, 0] += (2 if kind == "modes" else 8) * np.minimum(np.arange(1, ramp + 300) / ramp, 1)
        out = judge(values, step)
        flags = age + np.flatnonzero(out.anomaly[age:])
        return len(flags) > 0 and out.blame[flags[0]].argmax() == 0

    header = ["Machine", *(f"Step at row {age:,}" for age in AGES), "Ramp"]
    header += [f"False flags to row {YOUNG:,}", "Later"]
    for step, pace in ((SECOND, "second"), (MINUTE, "minute")):
        lines, seeds = [], range(100, 100 + RUNS)
        for kind in KINDS:
            false = np.array([judge(plant(kind, seed, HEALTHY_ROWS), step).anomaly for seed in seeds])
            faults = [(age, 1) for age in AGES] + [(AGES[-1], RAMP_ROWS)]
            found = [sum(caught(kind, seed, step, *fault) for seed in seeds) for fault in faults]
            lines.append([kind, *found, false[:, :YOUNG].sum(), false[:, YOUNG:].sum()])
        print_table(f"{RUNS} made-up machines of each kind, at 7d and a row a {pace}", header, lines)
    return True


def unrelated():
    """Assets of tags that were drawn at random from a healthy plant."""
    lines = []
    for step, days, assets in ((SECOND, 1, 30), (10 * SECOND, 14, 10), (MINUTE, 28, 30)):
        rows = DAY // step
        false = sum(judge(mixed_asset(1000 + i, days * rows, step), step).anomaly for i in range(assets))
        counts = [part.sum() for part in np.split(false, [rows, 7 * rows])]
        lines.append([step // SECOND, assets, days, *counts, f"{assets * days / 7:.0f}"])
    header = [
        "Seconds a row",
        "Assets",
        "Days",
        "Flags on day 1",
        "On days 2 to 7",
        "Later",
        "Promised in all",
    ]
    print_table("Healthy assets of mixed tags, at 7d", header, lines)
    return True


def quiet():
    """The promise at rarer rates, on the recordings that have no events."""
    runs = [np.load(path) for path in sorted(data_path("plants/3w_healthy").glob("*.npz"))]
    rows, lines = sum(len(run["time"]) - 2000 for run in runs), []
    for every in (10_000, 60_480):
        outs = [detectors.detect("joint", run["values"], false_alarm_every=every) for run in runs]
        false = sum(out.anomaly[2000:].sum() for out in outs)
        lines.append([f"{every:,}", false, f"{false * every / rows:.1f}"])
    print_table("Healthy oil wells", ["Rows asked", "False flags", "Times the promise"], lines)
    return True


if __name__ == "__main__":
    parts = {"speed": speed, "made-up": made_up, "unrelated": unrelated, "quiet": quiet}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    results = [parts[name]() for name in chosen]
    sys.exit(not all(results))

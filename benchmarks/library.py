"""Each detector's readings per CPU-second on Gaussian noise: `python -m benchmarks.library [TYPE ...]`.

It exits with 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np

import detectors
from detectors.registry import algorithm_class

TARGETS = {"pewma": 10_000_000, "sd-ewma": 10_000_000, "knn-cad": 20_000, "cad-ose": 10_000}
# With its range learnt, cad-ose holds noise in one level and has little to do. This is its hard case.
PARAMS = {"knn-cad": {"warmup": 750}, "cad-ose": {"low": -4, "high": 4, "rest": 150}}
CHUNK_SECONDS, LONGEST_CHUNK, CHUNKS = 0.4, 100_000, 7
YOUNG, OLD = 100_000, 1_000_000
TIMING_NOISE = 0.1


def create(kind: str) -> detectors.Detector:
    """With default parameters, and those of its example wherever it has no default."""
    try:
        return detectors.create(kind, **PARAMS.get(kind, {}))
    except detectors.ParameterError:
        return detectors.create(kind, **algorithm_class(kind).example)


def timed(detector: detectors.Detector, count: int) -> float:
    """The rate of one `update` with that many new readings."""
    values = np.random.default_rng(detector.seen).standard_normal(count)
    began = time.process_time()
    detector.update(values)
    return count / (time.process_time() - began)


def steady_rate(kind: str) -> float:
    """The median of several calls, after compilation and the warm-up."""
    detector = create(kind)
    timed(detector, detector.algorithm.armed_after + 1000)
    count = min(max(int(timed(detector, 1000) * CHUNK_SECONDS), 1000), LONGEST_CHUNK)
    return float(np.median([timed(detector, count) for _ in range(CHUNKS)]))


def cad_ose_keeps_its_pace() -> bool:
    """Whether the rate holds while the memory keeps turning over."""
    young, old = create("cad-ose"), create("cad-ose")
    timed(young, YOUNG)
    timed(old, OLD)
    # Taking turns, the two suffer alike from whatever else the machine is doing.
    early, late = np.median([(timed(young, 2000), timed(old, 2000)) for _ in range(15)], axis=0)
    print(f"\ncad-ose: {early:,.0f} after {YOUNG:,} readings, {late:,.0f} after {OLD:,}")
    return bool(late >= max(TARGETS["cad-ose"], (1 - TIMING_NOISE) * early))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("types", nargs="*", metavar="TYPE", help=", ".join(detectors.types()))
    kinds = parser.parse_args().types or detectors.types()
    if unknown := set(kinds) - set(detectors.types()):
        parser.error(f"unknown type {', '.join(sorted(unknown))}")
    print("| Detector | Readings per CPU-second | Target | Bytes per series |\n| --- | ---: | ---: | ---: |")
    missed = []
    for kind in kinds:
        rate, size = steady_rate(kind), 8 * create(kind).algorithm.width
        target = f"{TARGETS[kind]:,}" if kind in TARGETS else ""
        print(f"| `{kind}` | {float(f'{rate:.2g}'):,.0f} | {target} | {size:,} |", flush=True)
        if rate < TARGETS.get(kind, 0):
            missed.append(kind)
    if "cad-ose" in kinds and not cad_ose_keeps_its_pace():
        missed.append("cad-ose over the long run")
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()

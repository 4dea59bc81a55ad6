"""Fills numba's cache with every kernel that a worker can call: `python -m processor.precompile`."""

import detectors
from detectors.calibrated import Calibrated
from detectors.registry import algorithm_class
from processor.config import Rule
from processor.config.formats import FORMATS
from processor.formats import warm_formats
from processor.stream.warm_kernels import warm_kernels


def precompile() -> None:
    for kind in (*detectors.types(), *detectors.row_types()):
        algorithm = algorithm_class(kind)
        # A duration takes another path to the threshold than a number of readings does.
        variants = [{}, {"false_alarm_every": "30d"}] if issubclass(algorithm, Calibrated) else [{}]
        warm_kernels([Rule(detector={"type": kind, **algorithm.example, **variant}) for variant in variants])
    warm_kernels([Rule(detector="stale", only_when={"series": "running"})])
    warm_formats(FORMATS)


if __name__ == "__main__":
    precompile()

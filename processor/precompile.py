"""Fills numba's cache with every kernel that a worker can call: `python -m processor.precompile`."""

import numpy as np

import detectors
from detectors.calibrated import Calibrated
from detectors.registry import algorithm_class
from processor.config import Rule
from processor.engine.rehearsal import rehearse
from processor.formats.json_scan import scan
from processor.readings import Readings
from processor.stream.dealing import Draft, deal
from processor.stream.frames import Frame, Origin
from processor.stream.ledger import Ledger


def precompile() -> None:
    for kind in detectors.types():
        algorithm = algorithm_class(kind)
        # A duration takes another path to the threshold than a number of readings does.
        variants = [{}, {"false_alarm_every": "30d"}] if issubclass(algorithm, Calibrated) else [{}]
        for variant in variants:
            rehearse([Rule(detector={"type": kind, **algorithm.example, **variant})])
    scan([b'{"series": "a", "time": 1, "value": 1}'], ("series", "time", "value"), 1, 100)
    first = np.zeros(1, np.int64)
    frame = Frame(0, Readings.of([("rehearsal", 0, 0.0)]), [Origin("rehearsal", 0, "", 0)], first, first)
    Ledger("", 0).admit(frame)
    list(deal([Draft.of(frame)], 1))


if __name__ == "__main__":
    precompile()

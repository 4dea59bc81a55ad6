"""Streaming anomaly detectors: numbers in, verdicts out.

>>> import detectors
>>> detector = detectors.create("pewma", warmup=4)
>>> detector.update([20.1, 19.8, 20.0, 20.2, 19.9, 35.0]).anomaly.tolist()
[False, False, False, False, False, True]
>>> detectors.restore(detector.to_bytes()).seen
6
"""

from detectors.algorithm import Algorithm, Verdicts
from detectors.debounce import ReduceAnomalies, reduce_anomalies
from detectors.detector import Detector, create, detect, restore
from detectors.errors import InputError, ParameterError, StateError
from detectors.registry import configure, types

__all__ = [
    "Algorithm",
    "Detector",
    "InputError",
    "ParameterError",
    "ReduceAnomalies",
    "StateError",
    "Verdicts",
    "configure",
    "create",
    "detect",
    "reduce_anomalies",
    "restore",
    "types",
]

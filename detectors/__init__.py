"""Streaming anomaly detectors: numbers in, verdicts out.

>>> import detectors
>>> detector = detectors.create("pewma", warmup=4)
>>> detector.update([20.1, 19.8, 20.0, 20.2, 19.9, 35.0]).anomaly.tolist()
[False, False, False, False, False, True]
>>> detectors.restore(detector.to_bytes()).seen
6
"""

from typing import Any

from detectors.algorithm import Algorithm, Verdicts
from detectors.debounce import ReduceAnomalies, reduce_anomalies
from detectors.detector import Detector, RowDetector, create, detect, restore
from detectors.errors import InputError, ParameterError, StateError
from detectors.registry import configure, row_types, types
from detectors.rows import RowAlgorithm, RowVerdicts

__all__ = [
    "Algorithm",
    "Detector",
    "InputError",
    "ParameterError",
    "ReduceAnomalies",
    "RowAlgorithm",
    "RowDetector",
    "RowVerdicts",
    "StateError",
    "Verdicts",
    "configure",
    "create",
    "detect",
    "plot",
    "reduce_anomalies",
    "restore",
    "row_types",
    "types",
]


def plot(*args: Any, **kwargs: Any) -> Any:
    """A series and its verdicts as a plotly figure: `detectors.plotting.plot_detections`, loaded on use."""
    from detectors.plotting import plot_detections

    return plot_detections(*args, **kwargs)

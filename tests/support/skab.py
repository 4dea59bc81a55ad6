"""SKAB's recordings of a water-pump rig, by Katser and Kozitsin."""

import numpy as np

SENSORS = 8


def read_recording(path):
    """One row per sensor, and in a recording with a fault, the `anomaly` label as a ninth."""
    return np.genfromtxt(path, delimiter=";", skip_header=1)[:, 1 : SENSORS + 2].T

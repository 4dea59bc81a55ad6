"""Sequential change detection with a known false-alarm rate, after Yakir (1995).

>>> change = GaussianMean(1)
>>> threshold = shiryaev_roberts_threshold(change, run_length=1000)
>>> round(exact_shiryaev_roberts(change, threshold).run_length)
1001
"""

from detectors.sequential.constants import gamma, lattice_gamma
from detectors.sequential.exact import Performance, exact_cusum, exact_shiryaev_roberts
from detectors.sequential.families import (
    Alternatives,
    Bernoulli,
    Change,
    Exponential,
    GaussianMean,
    GaussianVariance,
    Poisson,
)
from detectors.sequential.procedures import Path, cusum_path, power_one_sprt, shiryaev_roberts_path
from detectors.sequential.thresholds import cusum_threshold, shiryaev_roberts_threshold

__all__ = [
    "Alternatives",
    "Bernoulli",
    "Change",
    "Exponential",
    "GaussianMean",
    "GaussianVariance",
    "Path",
    "Performance",
    "Poisson",
    "cusum_path",
    "cusum_threshold",
    "exact_cusum",
    "exact_shiryaev_roberts",
    "gamma",
    "lattice_gamma",
    "power_one_sprt",
    "shiryaev_roberts_path",
    "shiryaev_roberts_threshold",
]

"""Hypothesis tests in mixtures of time series, after Michálek (1992).

Each reading comes from a density f or from g, and H₀ says that all come from f. The tests take each
reading's log-likelihood ratio, ln g − ln f: −∞ is allowed, and +∞ rejects H₀ outright.

>>> from detectors.sequential import GaussianMean
>>> log_ratios = GaussianMean(1).log_ratios([0.2, -0.6, 0.1, 1.4, 0.9, 1.8])
>>> round(orbit_test(log_ratios).p_null, 3)
0.299
"""

from detectors.mixtures.assignment import Assignment, Clusterer, Component, Tracker
from detectors.mixtures.bounds import ErrorBounds, error_bounds, hellinger_integral, renyi_distance
from detectors.mixtures.change_time import change_log_ratios, change_test, log_recursive_statistic
from detectors.mixtures.labelings import Decomposition, global_test, labeling_test
from detectors.mixtures.orbits import (
    hierarchical_test,
    log_orbit_means,
    orbit_test,
    orbit_threshold,
    single_orbit_test,
)
from detectors.mixtures.posterior import Posterior

__all__ = [
    "Assignment",
    "Clusterer",
    "Component",
    "Decomposition",
    "ErrorBounds",
    "Posterior",
    "Tracker",
    "change_log_ratios",
    "change_test",
    "error_bounds",
    "global_test",
    "hellinger_integral",
    "hierarchical_test",
    "labeling_test",
    "log_orbit_means",
    "log_recursive_statistic",
    "orbit_test",
    "orbit_threshold",
    "renyi_distance",
    "single_orbit_test",
]

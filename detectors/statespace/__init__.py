"""Bayesian smoothing of nonlinear, non-normal state-space models, after Geweke and Tanizaki (2001).

>>> from detectors import statespace
>>> smoothed = statespace.kalman_smoother(statespace.autoregression(0.5), [1.0, -0.5, 2.0])
>>> smoothed.mean.round(3).tolist()
[0.207, 0.518, 0.122, 1.03]
"""

from detectors.statespace.diagnostics import effective_size, r_hat
from detectors.statespace.kalman import kalman_filter, kalman_smoother
from detectors.statespace.level_model import local_level
from detectors.statespace.model import Model, Moments, Parameter, log_normal, simulate
from detectors.statespace.paper_models import Experiment, arch, autoregression, experiment, growth, volatility
from detectors.statespace.particles import particle_filter, particle_path, particle_smoother
from detectors.statespace.posterior import ConvergenceWarning, Estimate, Posterior
from detectors.statespace.sampler import sample

__all__ = [
    "ConvergenceWarning",
    "Estimate",
    "Experiment",
    "Model",
    "Moments",
    "Parameter",
    "Posterior",
    "arch",
    "autoregression",
    "effective_size",
    "experiment",
    "growth",
    "kalman_filter",
    "kalman_smoother",
    "local_level",
    "log_normal",
    "particle_filter",
    "particle_path",
    "particle_smoother",
    "r_hat",
    "sample",
    "simulate",
    "volatility",
]

"""The extended Kalman filter and smoother, with derivatives by central differences."""

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors.compiled import Floats, kernel
from detectors.statespace.model import Model, Moments, checked_values
from detectors.statespace.native import Native, compile_model, equation


def kalman_filter(model: Model, values: ArrayLike) -> Moments:
    """The state at each t given the values up to t. Exact for a linear normal model; NaN is missing."""
    return Moments(*_moments(model, values)[:2])


def kalman_smoother(model: Model, values: ArrayLike) -> Moments:
    """The state at each t given all the values. Exact for a linear normal model; NaN is missing."""
    return Moments(*_moments(model, values)[2:])


def _moments(model: Model, values: ArrayLike) -> Floats:
    numbers = checked_values(values)
    moments = np.empty((4, len(numbers) + 1))
    _run(compile_model(model, len(numbers)), model.theta, numbers, moments, np.empty((3, len(numbers) + 1)))
    return moments


@kernel
def _linearise(
    address: int, mean: float, variance: float, t: int, theta: Floats
) -> tuple[float, float, float]:
    """An equation's value at zero noise, its slope in the state, and the variance that its noise adds."""
    step = max(1e-4 * math.sqrt(variance), 1e-7 * abs(mean), 1e-150)
    above, below = mean + step, mean - step
    slope = (equation(address, above, 0.0, t, theta) - equation(address, below, 0.0, t, theta)) / (
        above - below
    )
    # A wide step, so that small noise on a large level is not lost to rounding.
    by_noise = (equation(address, mean, 0.01, t, theta) - equation(address, mean, -0.01, t, theta)) / 0.02
    return equation(address, mean, 0.0, t, theta), slope, by_noise * by_noise


@kernel
def _run(native: Native, theta: Floats, values: Floats, moments: Floats, scratch: Floats) -> None:
    mean, variance = native.initial_mean, native.initial_variance
    moments[0, 0], moments[1, 0] = mean, variance
    for t in range(1, len(values) + 1):
        mean, slope, added = _linearise(native.transition, mean, variance, t, theta)
        predicted = slope * slope * variance + added
        scratch[0, t] = mean
        scratch[1, t] = variance * slope / predicted if predicted > 0 else 0.0
        scratch[2, t] = variance * (added / predicted) if predicted > 0 else variance
        variance = predicted
        if not math.isnan(values[t - 1]):
            expected, slope, added = _linearise(native.measurement, mean, variance, t, theta)
            total = slope * slope * variance + added
            if total > 0:
                mean += variance * slope / total * (values[t - 1] - expected)
                variance *= added / total
        moments[0, t], moments[1, t] = mean, variance
    moments[2, -1], moments[3, -1] = mean, variance
    for t in range(len(values) - 1, -1, -1):
        pull = scratch[1, t + 1]
        moments[2, t] = moments[0, t] + pull * (moments[2, t + 1] - scratch[0, t + 1])
        # The usual P + J²(Σ - P⁻), arranged as a sum of positive terms.
        moments[3, t] = scratch[2, t + 1] + pull * pull * moments[3, t + 1]

"""Whiten and rank a series, so that a healthy one of almost any kind looks like N(0, 1) noise.

An autoregression, learnt as the series runs, removes the correlation; each residual's rank among the
latest ones removes the shape of the noise. A reading is always scored before it is learnt from.
"""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Floats, kernel

Residuals = NDArray[np.float32]

MEMORY = 2000
_ORDER = 4
_SIZE = _ORDER + 1
_TRIAL, _FIRST_FIT, _REFIT_EVERY = 20, 50, 25
_OUTLYING = 6.0
_WAKING, _FEW_RANKS = 20, 30
_LARGEST_RESIDUAL = 3e38

_SINCE_CENTRED, _LEARNT, _RANKED, _RESOLUTION, _NOISE, _PAUSE, _TRIED, _TRIAL_VARIANCE, _LATEST = range(9)
_MEAN = _LATEST + _SIZE
_COVARIANCE = _MEAN + _SIZE
_COEFFICIENTS = _COVARIANCE + _SIZE * _SIZE
MODEL_WIDTH = _COEFFICIENTS + _ORDER
RESIDUALS_WIDTH = MEMORY // 2
"""The last slots of a row. Ranks need few digits, so each slot holds two residuals."""
FIRST_SCORED = 2 * _SIZE + _TRIAL + _FIRST_FIT


def residuals_of(states: Floats) -> Residuals:
    """The rows as single precision; the last `MEMORY` numbers of each are its residuals."""
    return states.view(np.float32)


@kernel
def observe(model: Floats, residuals: Residuals, value: float) -> tuple[float, float, float]:
    """The value's residual, normal score and squared normal score; NaN while there is no basis for them."""
    step = abs(value - model[_LATEST])
    if model[_SINCE_CENTRED] > 0 and step > 0 and not 0 < model[_RESOLUTION] < step:
        model[_RESOLUTION] = step
    for i in range(_ORDER, 0, -1):
        model[_LATEST + i] = model[_LATEST + i - 1]
    model[_LATEST] = value
    model[_SINCE_CENTRED] += 1
    averaged = model[_SINCE_CENTRED] - _SIZE
    if averaged <= 0:
        for i in range(_SIZE):
            model[_MEAN + i] = model[_LATEST + i]
        return np.nan, np.nan, np.nan

    # Allowing for the error of a young mean makes these recursive residuals, which are uncorrelated.
    certainty = averaged / (averaged + 1)
    residual = _residual(model) * math.sqrt(certainty)
    fitted = model[_LEARNT] >= _FIRST_FIT
    if _wakes(model):
        # With no scale yet, a step cannot be told from noise: give the detector time to find out.
        if not fitted:
            recentre(model)
        model[_PAUSE] = _WAKING if fitted else 1
        doubt_dynamics(model)
    if model[_PAUSE] > 0:
        model[_PAUSE] -= 1
    else:
        _learn(model, 1 / min(averaged + 1, MEMORY), certainty)
    if not fitted:
        return np.nan, np.nan, np.nan
    score, square = _rank(model, residuals, residual)
    return residual, score, square


@kernel
def recentre(model: Floats) -> None:
    """Learn the level afresh from the readings to come. The next five get no score."""
    model[_SINCE_CENTRED] = model[_PAUSE] = 0


@kernel
def forget_noise(model: Floats) -> None:
    """Rank the residuals to come only among themselves."""
    model[_RANKED] = 0


@kernel
def doubt_dynamics(model: Floats) -> None:
    """Let the readings to come outweigh the autoregression learnt so far."""
    model[_LEARNT] = min(model[_LEARNT], _FIRST_FIT)


@kernel
def usual_noise(model: Floats) -> float:
    """The residuals' root mean square."""
    return math.sqrt(model[_NOISE])


@kernel
def step_response(model: Floats, readings: float) -> float:
    """What the residuals add up to over the first `readings` of a unit step in the level."""
    total = readings
    for i in range(_ORDER):
        total -= model[_COEFFICIENTS + i] * max(readings - i - 1, 0.0)
    return max(total, 1.0)


@kernel
def normal_scores(low: float, high: float) -> tuple[float, float]:
    """The means of z and z² for a standard normal z between its `low` and `high` quantiles.

    They stand in for a random draw from that cell, so a constant series scores (0, 1) and never alarms.
    """
    start, start_density = _normal_quantile(low)
    end, end_density = _normal_quantile(high)
    mass = high - low
    return (start_density - end_density) / mass, 1 + (start * start_density - end * end_density) / mass


@kernel
def _normal_quantile(probability: float) -> tuple[float, float]:
    """The quantile and the density there: Abramowitz and Stegun's 26.2.23, then a step of Halley's method."""
    tail = min(probability, 1 - probability)
    if tail <= 0:
        return 0.0, 0.0
    t = math.sqrt(-2 * math.log(tail))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    error = (math.erfc(z / math.sqrt(2)) / 2 - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    z += error / (1 - z * error / 2)
    return math.copysign(z, probability - 0.5), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@kernel
def _centred(model: Floats, lag: int) -> float:
    return model[_LATEST + lag] - model[_MEAN + lag]


@kernel
def _residual(model: Floats) -> float:
    """A spike would echo through the next residuals, so wild lags are left out if that fits better."""
    plain = cleaned = _centred(model, 0)
    tame = 0.0
    for lag in range(_ORDER, 0, -1):
        past = _centred(model, lag)
        if past * past <= _OUTLYING**2 * model[_COVARIANCE]:
            tame = past
        plain -= model[_COEFFICIENTS + lag - 1] * past
        cleaned -= model[_COEFFICIENTS + lag - 1] * tame
    return plain if abs(plain) <= abs(cleaned) else cleaned


@kernel
def _wakes(model: Floats) -> bool:
    """Whether a series that has only ever stood still has just moved."""
    if model[_COVARIANCE] > 0 or model[_LATEST] == model[_LATEST + 1]:
        return False
    return model[_LATEST + 1] == model[_LATEST + 2] == model[_LATEST + 3] == model[_LATEST + 4]


@kernel
def _learn(model: Floats, level_weight: float, certainty: float) -> None:
    if model[_COVARIANCE] == 0 and _centred(model, 0) != 0:
        forget_noise(model)  # The residuals of a series at rest say nothing about it in motion.
    model[_LEARNT] += 1
    weight = 1 / min(model[_LEARNT], MEMORY)
    excess = 1.0
    variance = model[_COVARIANCE] if model[_LEARNT] > 10 else model[_TRIAL_VARIANCE]
    if variance > 0:
        for i in range(_SIZE):
            excess = max(excess, _centred(model, i) ** 2 / (_OUTLYING**2 * variance))
    for i in range(_SIZE):
        for j in range(i + 1):
            slot = _COVARIANCE + i * _SIZE + j
            if excess > 1:
                # One spike would dictate the coefficients for ages, so it may only widen the scale.
                model[slot] *= 1 + weight * _OUTLYING**2
            else:
                model[slot] += weight * (certainty * _centred(model, i) * _centred(model, j) - model[slot])
    for i in range(_SIZE):
        model[_MEAN + i] += level_weight * _centred(model, i) / math.sqrt(excess)
    if excess > 1 and model[_LEARNT] < _FIRST_FIT + _FEW_RANKS:
        recentre(model)  # No detector could notice a step in time yet.
    if model[_LEARNT] == _TRIAL and not model[_TRIED]:
        # Nothing could vet the very first readings, so they serve only to vet the next.
        model[_TRIED], model[_TRIAL_VARIANCE], model[_LEARNT] = 1.0, model[_COVARIANCE], 0.0
        model[_COVARIANCE:_COEFFICIENTS] = 0
        recentre(model)
    if model[_LEARNT] >= _FIRST_FIT and model[_LEARNT] % _REFIT_EVERY == 0:
        _refit(model)


@kernel
def _refit(model: Floats) -> None:
    """Solve the normal equations by Gauss–Jordan elimination; keep the old fit if they are singular."""
    system = np.empty((_ORDER, _SIZE))
    for i in range(_ORDER):
        for j in range(_ORDER):
            system[i, j] = model[_COVARIANCE + (max(i, j) + 1) * _SIZE + min(i, j) + 1]
        system[i, i] += 1e-8 * model[_COVARIANCE]
        system[i, _ORDER] = model[_COVARIANCE + (i + 1) * _SIZE]
    for pivot in range(_ORDER):
        if not system[pivot, pivot] > 1e-290:
            return
        for i in range(_ORDER):
            if i != pivot:
                factor = system[i, pivot] / system[pivot, pivot]
                for j in range(_SIZE):
                    system[i, j] -= factor * system[pivot, j]
    persistence = 0.0
    for i in range(_ORDER):
        model[_COEFFICIENTS + i] = system[i, _ORDER] / system[i, i]
        persistence += model[_COEFFICIENTS + i]
    # Least squares underrates persistence by this much (Kendall 1954), and what it leaves looks like shifts.
    model[_COEFFICIENTS] += (1 + 3 * persistence) / min(model[_LEARNT], MEMORY)


@kernel
def _rank(model: Floats, residuals: Residuals, residual: float) -> tuple[float, float]:
    count = int(min(model[_RANKED], MEMORY))
    stored = min(max(residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
    # Equal readings of a coarse sensor differ in their residuals only by the drift of the fit: tie them.
    slack = min(model[_RESOLUTION], _LARGEST_RESIDUAL) / 8
    low, high = np.float32(stored - slack), np.float32(stored + slack)
    below = reached = np.int32(0)
    for i in range(count):
        # Staying in 32 bits doubles the width of the vectorised loop.
        below = np.int32(below + np.int32(residuals[i] < low))
        reached = np.int32(reached + np.int32(residuals[i] <= high))
    residuals[int(model[_RANKED] % MEMORY)] = stored
    model[_RANKED] += 1
    square = residual * residual
    if count > 10 and model[_NOISE] > 0:
        square = min(square, _OUTLYING**2 * model[_NOISE])
    model[_NOISE] += (square - model[_NOISE]) / (count + 1)
    return normal_scores(int(below) / (count + 1), (int(reached) + 1) / (count + 1))

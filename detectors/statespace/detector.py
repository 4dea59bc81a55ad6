"""The `state-space` detector."""

import math

import numpy as np
from pydantic import Field

from detectors.algorithm import Batch, Verdicts
from detectors.calibrated import PACE_WIDTH, Calibrated, rarity_score
from detectors.compiled import Floats, kernel
from detectors.statespace import forecast, level_sweep
from detectors.statespace.forecast import NODES, PARTICLES, POSTERIOR, SLOPE, VARIANCE

# _SEEN is also the counter of the random numbers; _AGE counts from the start of the latest fit.
_SEEN, _AGE, _PREVIOUS, _RESOLUTION = range(PACE_WIDTH, PACE_WIDTH + 4)
# Running tallies: of surprises in a row (signed), and of signs that the band is too narrow or too wide.
_STREAK, _TOO_NARROW, _TOO_WIDE, _PATIENCE = range(_RESOLUTION + 1, _RESOLUTION + 5)
# The predicted level's derivative by _GAIN_ODDS, and the last half-width, from which the next is sought.
_SENSITIVITY, _EDGE = _PATIENCE + 1, _PATIENCE + 2
# The model in coordinates that the data fix almost independently: the log variance of a prediction error,
# the log odds of the filter's gain, and 1/dof. Each has its information (inverse variance) three slots on.
_LOG_VARIANCE, _GAIN_ODDS, _HEAVINESS = range(_EDGE + 1, _EDGE + 4)
_INFORMATION = 3
_THETA = _HEAVINESS + _INFORMATION + 1
_MEANS = _THETA + level_sweep.THETA_WIDTH
_VARIANCES = _MEANS + PARTICLES
_VALUES = _VARIANCES + PARTICLES  # then the sampler's path

_LONGEST_FIT, _MOST_STORED = 200, 128
_SWEEPS, _BURN_IN = 144, 44
_MEMORY = 20_000
_LEAST_INFORMATION = (4.0, 1.0, 50.0)

_SURPRISE = 1e-3
_INEXPLICABLE = 1e-10
_NEW_LEVEL_STREAK = 4
_BULLSEYE = 0.95
_REFIT_SURPRISES, _REFIT_BULLSEYES = 25, 100


class StateSpace(Calibrated):
    """Flags readings that are improbable for a wandering level seen through heavy-tailed noise.

    The sampler fits the noise, its tails and the level's drift on the warm-up. A particle filter then
    predicts each reading, and flags it when its two-sided tail probability is below
    1/`false_alarm_every`. The parameters go on being refined, since no warm-up shows the far tails.

    Four surprising readings in a row on one side are taken as a new level. When surprises keep coming,
    or the band proves ten times too wide, the model is fitted afresh, and nothing is flagged for up to 200
    readings.

    Parameters:
        false_alarm_every: Readings, or a duration, per false alarm on a healthy series.
        warmup: Readings that are only learnt from.
        seed: Of the random numbers, which are part of the state: a replay gives the same verdicts.

    >>> import detectors, numpy
    >>> random = numpy.random.default_rng(0)
    >>> values = random.normal(size=2000).cumsum() + random.normal(size=2000)
    >>> values[1500] += 15
    >>> detectors.detect("state-space", values).anomaly.nonzero()[0].tolist()
    [1500]

    After Geweke and Tanizaki (2001), *Computational Statistics & Data Analysis* 37, 151–170.
    """

    warmup: int = Field(200, ge=30, le=10**9)
    seed: int = Field(0, ge=0, lt=2**63)

    @property
    def width(self) -> int:
        return _VALUES + 2 * self._stored + 1

    @property
    def _stored(self) -> int:
        return min(2 * self.warmup // 3, _MOST_STORED)

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        _walk(self.warmup, self._stored, self.seed, self.run_lengths(states, batch), states, batch, out)


@kernel
def _walk(
    warmup: int, stored: int, seed: int, run_lengths: Floats, states: Floats, batch: Batch, out: Verdicts
) -> None:
    fit_length = min(warmup, _LONGEST_FIT)
    mixture, moved = np.empty((4, NODES)), np.empty((3, PARTICLES))
    for i, row in enumerate(batch.rows):
        state, value = states[row], batch.values[i]
        change = abs(value - state[_PREVIOUS]) if state[_SEEN] else 0.0
        state[_PREVIOUS] = value
        state[_SEEN] += 1
        state[_AGE] += 1
        age = int(state[_AGE])
        if age <= stored:
            state[_VALUES + age - 1] = value
        else:
            if age <= fit_length:
                _fit(state, stored, age - stored, fit_length - stored, seed)
            centre, half_width, rarity = _filter(
                state, value, run_lengths[i], age > fit_length, seed, mixture, moved
            )
            if age > fit_length and state[_SEEN] > warmup:
                out.lower[i], out.upper[i] = centre - half_width, centre + half_width
                out.anomaly[i] = value < out.lower[i] or value > out.upper[i]
                out.score[i] = rarity_score(rarity)
            _review(state, value, change, rarity)
        if change > 0 and (change < state[_RESOLUTION] or state[_RESOLUTION] == 0):
            state[_RESOLUTION] = change


@kernel
def _review(state: Floats, value: float, change: float, rarity: float) -> None:
    """Start a new fit if the band is far too narrow or too wide."""
    # No fit suits a square wave, so after each new one, all but gross evidence counts for less for a while.
    state[_PATIENCE] *= 1 - 1 / _MEMORY
    weight, tail = 1 / (1 + state[_PATIENCE]), math.exp(-rarity)
    narrow = 1 if tail < _SURPRISE**2 else weight if tail < _SURPRISE else -10 * _SURPRISE
    state[_TOO_NARROW] = max(state[_TOO_NARROW] + narrow, 0.0)
    # A stuck or coarse sensor hits the centre often, and a new fit would not help it.
    floor = level_sweep.least_noise(state[_RESOLUTION], value)
    if change > 0 and math.exp(state[_LOG_VARIANCE] / 2) > 4 * floor:
        state[_TOO_WIDE] = max(state[_TOO_WIDE] + (weight if tail > _BULLSEYE else -weight), 0.0)
    if state[_TOO_NARROW] >= _REFIT_SURPRISES or state[_TOO_WIDE] >= _REFIT_BULLSEYES:
        state[_PATIENCE] = min(4 * state[_PATIENCE] + 1, 200.0)
        state[_AGE] = state[_TOO_NARROW] = state[_TOO_WIDE] = 0


@kernel
def _fit(state: Floats, stored: int, turn: int, turns: int, seed: int) -> None:
    """Run this reading's share of the sweeps, so that no one reading pays for the whole fit."""
    theta = state[_THETA:_MEANS]
    values, path = state[_VALUES : _VALUES + stored], state[_VALUES + stored :]
    if turn == 1:
        level_sweep.guess(values, theta)
        path[0] = values[0]
        for t in range(stored):
            # The median of three: a path that starts on an outlier is slow to leave it.
            middle = min(max(t, 1), stored - 2)
            low, high = values[middle - 1], values[middle + 1]
            path[t + 1] = min(max(values[middle], min(low, high)), max(low, high))
    np.random.seed(int(forecast.uniform(seed, state[_SEEN], 0) * 2.0**32))
    steps = np.ones(stored)
    for done in range(_SWEEPS * (turn - 1) // turns, _SWEEPS * turn // turns):
        level_sweep.sweep(path, values, steps, theta)
        noise, drift = theta[level_sweep.NOISE], theta[level_sweep.DRIFT]
        predicted = drift * (drift + math.sqrt(drift * drift + 4 * noise * noise)) / 2
        draw = (
            math.log(predicted + noise * noise),
            math.log(predicted / noise / noise),
            1 / theta[level_sweep.DOF],
        )
        kept = max(done - _BURN_IN + 1, 1)
        for k in range(3):
            # Welford's method. Until the fit ends, the information's slot holds the sum of squares.
            slot = _LOG_VARIANCE + k
            step = draw[k] - state[slot]
            state[slot] += step / kept
            squares = state[slot + _INFORMATION] + step * (draw[k] - state[slot])
            state[slot + _INFORMATION] = squares if kept > 1 else 0.0
    if turn == 1:
        _place(state, path[stored], theta[level_sweep.NOISE] ** 2)
    if turn == turns:
        for k in range(3):
            slot = _LOG_VARIANCE + k + _INFORMATION
            state[slot] = max(min((_SWEEPS - _BURN_IN) / state[slot], 2.0 * stored), _LEAST_INFORMATION[k])
        state[_VALUES:] = 0.0  # spent, and zeros compress


@kernel
def _place(state: Floats, mean: float, variance: float) -> None:
    state[_MEANS:_VARIANCES] = mean
    state[_VARIANCES:_VALUES] = variance
    state[_STREAK] = state[_SENSITIVITY] = 0


@kernel
def _filter(
    state: Floats, value: float, run_length: float, fitted: bool, seed: int, mixture: Floats, moved: Floats
) -> tuple[float, float, float]:
    """Predict a reading, then learn from it. Returns the band's centre and half-width, and -ln(tail)."""
    means, variances = state[_MEANS:_VARIANCES], state[_VARIANCES:_VALUES]
    gain = 1 / (1 + math.exp(-state[_GAIN_ODDS]))
    error_variance = math.exp(state[_LOG_VARIANCE])
    floor = level_sweep.least_noise(state[_RESOLUTION], means[0]) ** 2
    noise_variance = max((1 - gain) * error_variance, floor)
    for j in range(PARTICLES):
        variances[j] += gain * gain * error_variance
    centre, level_variance = forecast.moments(means, variances)
    error = value - centre

    # A tail probability is convex in the parameters, so plugging in estimates would promise too much.
    # To second order, averaging over their uncertainty is a shift in proportion to their variance.
    heaviness, widening = state[_HEAVINESS], 1.0
    if fitted:
        heaviness += min(30 / state[_HEAVINESS + _INFORMATION], 0.1)
        widening += 5 / state[_LOG_VARIANCE + _INFORMATION]
    used = forecast.student_mixture(noise_variance, 1 / heaviness, mixture)
    distance, unit = abs(error) / math.sqrt(widening), math.sqrt(level_variance + noise_variance)
    tail = forecast.tail(distance, level_variance, mixture, used)
    rarity = -math.log(tail) if tail > 1e-300 else 691 + math.log(distance / unit)
    edge = forecast.half_width(1 / run_length, max(state[_EDGE], 1.0) * unit, level_variance, mixture, used)
    state[_EDGE] = edge / unit

    if tail < _SURPRISE:
        side = math.copysign(1.0, error)
        state[_STREAK] = state[_STREAK] + side if state[_STREAK] * side > 0 else side
    else:
        state[_STREAK] = 0
    if abs(state[_STREAK]) >= _NEW_LEVEL_STREAK:
        _place(state, value, 4 * noise_variance)
    elif tail > _INEXPLICABLE:
        used = forecast.student_mixture(noise_variance, 1 / state[_HEAVINESS], mixture)
        forecast.explain(error, level_variance, mixture, used)
        forecast.absorb(value, means, variances, mixture, used, seed, state[_SEEN], moved)
        if fitted and abs(state[_STREAK]) <= 1:
            _refine(state, error, level_variance, gain, floor, mixture, used)
    return centre, edge * math.sqrt(widening), rarity


@kernel
def _refine(
    state: Floats, error: float, level_variance: float, gain: float, floor: float, mixture: Floats, used: int
) -> None:
    """One step of recursive maximum likelihood, which starts from the sampler's posterior."""
    pull, by_heaviness = 0.0, 0.0
    for k in range(used):
        pull += mixture[POSTERIOR, k] * error / (level_variance + mixture[VARIANCE, k])
        by_heaviness += mixture[POSTERIOR, k] * mixture[SLOPE, k]
    slopes = (pull * error - 1) / 2, pull * state[_SENSITIVITY], by_heaviness
    state[_SENSITIVITY] = (1 - gain) * (state[_SENSITIVITY] + level_variance * pull)
    lowest = min(math.log(floor), state[_LOG_VARIANCE]), -7.0, 1 / level_sweep.MOST_DOF
    highest = 2 * math.log(level_sweep.LARGEST_SCALE), 5.0, 1 / level_sweep.FEWEST_DOF
    for k in range(3):
        slot, slope = _LOG_VARIANCE + k, min(max(slopes[k], -30.0), 30.0)
        information = state[slot + _INFORMATION]
        information += slope * slope - (information - _LEAST_INFORMATION[k]) / _MEMORY
        state[slot + _INFORMATION] = information
        # Twice Newton's step, to make up for ignoring the parameters' correlation.
        state[slot] = min(max(state[slot] + 2 * slope / information, lowest[k]), highest[k])

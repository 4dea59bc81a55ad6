"""The detector's particle filter, and the distribution that it predicts for the next reading.

Student noise is treated as a mixture of normals on a grid of weights. A particle samples only which
normal each reading came from and carries the level's mean and variance exactly (Chen and Liu's mixture
Kalman filter, 2000), so a few particles do the work of thousands that sample the level itself.
"""

import math

import numpy as np

from detectors.compiled import Floats, kernel

PARTICLES = 16
NODES = 30
CHANCE, VARIANCE, SLOPE, POSTERIOR = range(4)
"""The rows of a mixture: each normal's chance, its variance, d ln(chance)/d(1/dof), and its posterior."""


@kernel
def uniform(seed: int, counter: float, stream: int) -> float:
    """A random number that depends only on its arguments (the SplitMix64 hash)."""
    bits = (np.uint64(counter) * np.uint64(4) + np.uint64(stream)) * np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(seed) * np.uint64(0xD1B54A32D192ED03)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def student_mixture(noise_variance: float, dof: float, mixture: Floats) -> int:
    """Fill in the normals that make up the noise, down to a chance of 1e-15. Returns how many there are."""
    spacing = 1.2 * math.sqrt(2 / dof)
    log_weight = 3 * spacing
    weight, shrink = math.exp(log_weight), math.exp(-spacing)
    total, mean_slope, used = 0.0, 0.0, 0
    while used < NODES:
        log_chance = dof / 2 * (log_weight - weight + 1)
        if log_chance < -35 and weight < 1:
            break
        mixture[CHANCE, used] = math.exp(log_chance)
        mixture[VARIANCE, used] = noise_variance / weight
        mixture[SLOPE, used] = -dof * log_chance
        total += mixture[CHANCE, used]
        mean_slope += mixture[CHANCE, used] * mixture[SLOPE, used]
        log_weight, weight, used = log_weight - spacing, weight * shrink, used + 1
    for k in range(used):
        mixture[CHANCE, k] /= total
        mixture[SLOPE, k] -= mean_slope / total
    return used


@kernel
def tail(distance: float, level_variance: float, mixture: Floats, used: int) -> float:
    """The chance that a reading falls farther than `distance` from the predicted level."""
    total = 0.0
    for k in range(used):
        total += mixture[CHANCE, k] * math.erfc(
            distance / math.sqrt(2 * (level_variance + mixture[VARIANCE, k]))
        )
    return total


@kernel
def half_width(chance: float, start: float, level_variance: float, mixture: Floats, used: int) -> float:
    """The distance whose `tail` is `chance`, by Newton's method on logarithms from `start`."""
    distance = start
    for _ in range(100):
        beyond, slope = tail(distance, level_variance, mixture, used), 0.0
        for k in range(used):
            z = distance / math.sqrt(level_variance + mixture[VARIANCE, k])
            slope += mixture[CHANCE, k] * z * math.exp(-z * z / 2) * math.sqrt(2 / math.pi)
        step = min(max(math.log(beyond / chance) * beyond / slope, -0.5), 0.5) if slope > 1e-300 else -0.5
        distance *= math.exp(step)
        if abs(step) < 0.02:
            break
    return distance


@kernel
def explain(error: float, level_variance: float, mixture: Floats, used: int) -> None:
    """Fill in each normal's posterior chance of having made this prediction error."""
    total = 0.0
    for k in range(used):
        precision = 1 / (level_variance + mixture[VARIANCE, k])
        density = math.sqrt(precision) * math.exp(-error * error * precision / 2)
        mixture[POSTERIOR, k] = mixture[CHANCE, k] * density
        total += mixture[POSTERIOR, k]
    for k in range(used):
        mixture[POSTERIOR, k] /= total


@kernel
def moments(means: Floats, variances: Floats) -> tuple[float, float]:
    """The level's mean and variance over the particles."""
    offset = 0.0
    for j in range(PARTICLES):
        offset += means[j] - means[0]
    mean, variance = means[0] + offset / PARTICLES, 0.0
    for j in range(PARTICLES):
        variance += variances[j] + (means[j] - mean) ** 2
    return mean, variance / PARTICLES


@kernel
def absorb(
    value: float,
    means: Floats,
    variances: Floats,
    mixture: Floats,
    used: int,
    seed: int,
    counter: float,
    moved: Floats,
) -> None:
    """Give each particle a normal from the `explain`ed mixture, update it, weight it and resample."""
    offset, k, reached, largest = uniform(seed, counter, 1), 0, mixture[POSTERIOR, 0], -math.inf
    # Resampling leaves the particles in order of their last normal; a random odd stride breaks that tie.
    shuffle = int(uniform(seed, counter, 2) * PARTICLES * PARTICLES)
    for j in range(PARTICLES):
        while reached < (j + offset) / PARTICLES and k < used - 1:
            k += 1
            reached += mixture[POSTERIOR, k]
        source = (j * (shuffle | 1) + shuffle // PARTICLES) % PARTICLES
        error, precision = value - means[source], 1 / (variances[source] + mixture[VARIANCE, k])
        gain = variances[source] * precision
        moved[0, j], moved[1, j] = means[source] + gain * error, gain * mixture[VARIANCE, k]
        odds = mixture[CHANCE, k] / max(mixture[POSTERIOR, k], 1e-100)
        moved[2, j] = math.log(odds * math.sqrt(precision)) - error * error * precision / 2
        largest = max(largest, moved[2, j])
    total = 0.0
    for j in range(PARTICLES):
        total += math.exp(moved[2, j] - largest)
        moved[2, j] = total
    offset, source = uniform(seed, counter, 3), 0
    for j in range(PARTICLES):
        while moved[2, source] < (j + offset) / PARTICLES * total and source < PARTICLES - 1:
            source += 1
        means[j], variances[j] = moved[0, source], moved[1, source]

"""The Shiryaev–Roberts procedures on their own model, beside independently computed values."""

import math

import numpy as np
from scipy.optimize import brentq

from detectors.sequential import (
    Alternatives,
    Bernoulli,
    Exponential,
    GaussianMean,
    GaussianVariance,
    Poisson,
    exact_cusum,
    exact_shiryaev_roberts,
    gamma,
    lattice_gamma,
    power_one_sprt,
    shiryaev_roberts_path,
)
from detectors.sequential.constants import ladder_gamma
from detectors.sequential.families import as_alternatives
from tests.support.figures import Figure, mean_of

SIX_POINTS = Alternatives([GaussianMean(shift) for shift in (0.5, 1, 2, -0.5, -1, -2)])

# Shift: γ, and the run length at A = 100, 1,000 and 10,000.
_GAUSSIAN = {
    0.25: (0.864507, 116.01, 1157.06, 11567.61),
    0.5: (0.747615, 134.21, 1338.03, 13376.31),
    1: (0.560370, 179.24, 1785.32, 17846.13),
    2: (0.320435, 312.54, 3125.00, 31207.54),
    3: (0.190395, 535.08, 5109.31, 52589.6),
}
# At A = 1,000: γ, the simulated run length and A × the SPRT's error probability, with standard errors.
_FAMILIES = {
    "mean 1": (GaussianMean(1), 0.56037, (1798, 9), (0.5604, 0.0006)),
    "variance × 2": (GaussianVariance(2), 0.55091, (1819, 9), (0.5512, 0.0006)),
    "variance × 4": (GaussianVariance(4), 0.30247, (3266, 16), (0.3019, 0.0007)),
    "variance × 0.5": (GaussianVariance(0.5), 0.87523, (1142, 6), (0.8752, 0.0002)),
    "exponential × 2": (Exponential(2), 0.5, (2005, 10), (0.4998, 0.0006)),
    "exponential × 0.5": (Exponential(0.5), 0.79435, (1262, 6), (0.7945, 0.0003)),
    "Poisson 2 → 4": (Poisson(2, 4), 0.45118, (2231, 11), (0.4379, 0.0006)),
    "Poisson 5 → 7": (Poisson(5, 7), 0.58576, (1696, 8), (0.5904, 0.0006)),
    "Bernoulli 0.05 → 0.15": (Bernoulli(0.05, 0.15), 0.68376, (1471, 7), (0.6825, 0.0004)),
    "mean ±0.5, ±1, ±2": (SIX_POINTS, 0.54281, (1835, 13), (0.544, 0.002)),
    "mean 0.5 to 2": (Alternatives.between(GaussianMean, 0.5, 2), 0.50192, (1984, 14), (None, 0)),
}
# The span, γ, γ_H, A, γ′ and the simulated run length.
_LATTICES = [
    (Bernoulli(0.1, 0.9), math.log(9), 0.40455, 1, 729, 0.7110, (1029, 4)),
    (Bernoulli(0.1, 0.9), math.log(9), 0.40455, 1, 2187, 0.2561, (8581, 35)),
    (Bernoulli(0.2, 0.8), math.log(4), 0.54101, 1, 1024, 0.5110, (1987, 8)),
    (Bernoulli(0.2, 0.8), math.log(4), 0.54101, 1, 2048, 0.5053, (4067, 17)),
    (Bernoulli(1 / 7, 4 / 7), math.log(2), 0.57708, 0.8, 1024, 0.5824, (1756, 7)),
]
# At a run length of exactly 1,000: the threshold, the delay from the start, and the stationary delay.
_DELAYS = {
    ("SR", 0.5): (747.28, 34.13, 27.35),
    ("SR", 1): (559.93, 11.14, 9.64),
    ("SR", 2): (320.08, 3.49, 3.28),
    ("CUSUM", 0.5): (4.2925, 31.08, 27.96),
    ("CUSUM", 1): (5.0707, 10.52, 9.79),
    ("CUSUM", 2): (5.3301, 3.41, 3.31),
}


def run_lengths(change, threshold, runs, *, truth=None, procedure=shiryaev_roberts_path):
    """The gaps between alarms on one long series: healthy, or else drawn from after the change `truth`."""
    random, source = np.random.default_rng(1), truth or as_alternatives(change).changes[0]
    gaps, tail = [], np.empty(0)
    while len(gaps) < runs:
        values = np.append(tail, source.sample(random, 100_000, changed=truth is not None))
        ends = np.append(0, procedure(change, values, threshold).alarms + 1)
        gaps.extend(np.diff(ends))
        tail = values[ends[-1] :]
    return np.array(gaps[:runs])


def exact_run_lengths():
    for shift, (constant, *lengths) in _GAUSSIAN.items():
        yield Figure(f"shift {shift}: γ", gamma(GaussianMean(shift)), 0, constant, 1e-6)
        for threshold, length in zip((100, 1000, 10_000), lengths, strict=True):
            ours = exact_shiryaev_roberts(GaussianMean(shift), threshold).run_length
            yield Figure(
                f"shift {shift}: run length at A = {threshold}",
                ours,
                0,
                length,
                0.1 if length > 5e4 else 0.02,
            )


def exact_delays():
    for (name, shift), (threshold, delay, stationary) in _DELAYS.items():
        solve, change = exact_cusum if name == "CUSUM" else exact_shiryaev_roberts, GaussianMean(shift)
        bracket = (3, 7) if name == "CUSUM" else (200, 1000)
        ours = brentq(lambda level, f=solve, c=change: f(c, level).run_length - 1000, *bracket, rtol=1e-7)
        performance = solve(change, ours)
        yield Figure(f"{name} {shift}: threshold", ours, 0, threshold, threshold * 3e-5)
        yield Figure(f"{name} {shift}: delay", performance.delay, 0, delay, 0.01)
        yield Figure(f"{name} {shift}: stationary delay", performance.stationary_delay, 0, stationary, 0.01)


def families(runs):
    random = np.random.default_rng(2)
    for name, (change, constant, run_length, sprt) in _FAMILIES.items():
        yield Figure(f"{name}: γ", gamma(change), 0, constant, 1e-5)
        yield mean_of(f"{name}: run length", run_lengths(change, 1000, runs), *run_length)
        prior, errors = as_alternatives(change), []
        for index in random.choice(len(prior.changes), runs, p=prior.weights):
            path = power_one_sprt(change, prior.changes[index].sample(random, 1000, changed=True), 1000)
            errors.append(1000 * math.exp(-path.log_statistic[path.alarms[0]]))
        yield mean_of(f"{name}: A × P(SPRT stops)", errors, *sprt)


def lattices(runs):
    for change, span, series, ladder, threshold, constant, run_length in _LATTICES:
        name = f"{change.before:.2g} → {change.after:.2g}, A = {threshold}"
        yield Figure(f"{name}: span", change.span, 0, span, 1e-12)
        yield Figure(f"{name}: γ", gamma(change), 0, series, 1e-5)
        yield Figure(f"{name}: γ_H", ladder_gamma(change), 0, ladder, 1e-6)
        yield Figure(f"{name}: γ′", lattice_gamma(change, threshold), 0, constant, 0.006)
        yield mean_of(f"{name}: run length", run_lengths(change, threshold, runs), *run_length)


def run_length_law(runs):
    lengths = (
        run_lengths(GaussianMean(1), 1000, runs) / exact_shiryaev_roberts(GaussianMean(1), 1000).run_length
    )
    for multiple, share in {0.1: 0.088, 0.5: 0.387, 1: 0.635, 2: 0.865, 3: 0.952}.items():
        yield mean_of(f"P(run ≤ {multiple} × mean)", lengths <= multiple, share, 0.003)


def mixture_delays(runs):
    for shift, delay in {0.5: 39.9, 1: 13.4, 2: 4.51}.items():
        delays = run_lengths(SIX_POINTS, 542.81, runs, truth=GaussianMean(shift))
        yield mean_of(f"six points, shift {shift}: delay", delays, delay, delay / 200)

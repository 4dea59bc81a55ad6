"""Michálek's tests on their own model, beside independently computed values, and faults for the detectors."""

import math

import numpy as np
from scipy.optimize import brentq

import detectors
from detectors import mixtures
from detectors.sequential import GaussianMean, GaussianVariance
from tests.support.figures import Figure, mean_of
from tests.support.telemetry import autoregressive, delays

_SHIFT = GaussianMean(1)


def _rate(name, outcomes, expected):
    tolerance = 4 * math.sqrt(expected * (1 - expected) / len(outcomes)) + 0.003
    return mean_of(name, outcomes, expected)._replace(tolerance=tolerance)


def error_rates(runs):
    random = np.random.default_rng(6)
    healthy = random.standard_normal((runs, 10)) - 0.5
    for count, alpha in {1: 0.309, 2: 0.770, 5: 0.9998, 10: 1.0}.items():
        rejected = [mixtures.global_test(row[:count]).reject for row in healthy]
        yield _rate(f"global, uniform prior, N = {count}: α", rejected, alpha)
    yield _rate("orbit prior: α", [mixtures.orbit_test(row).reject for row in healthy], 0.162)
    for k, (alpha, beta) in {1: (0.408, 0.440), 3: (0.293, 0.305), 10: (0.057, 0.057)}.items():
        yield _rate(f"orbit {k}: α", [mixtures.single_orbit_test(row, k) for row in healthy], alpha)
        faulty = healthy + (np.arange(10) < k)
        yield _rate(f"orbit {k}: β", [not mixtures.single_orbit_test(row, k) for row in faulty], beta)
    for threshold, alpha in {1: 0.408, 20: 0.0083, 200: 0.0007}.items():
        rejected = [mixtures.hierarchical_test(row, threshold) is not None for row in healthy]
        yield _rate(f"hierarchical, c = {threshold}: α", rejected, alpha)
    stopped = np.array([mixtures.log_recursive_statistic(row) >= 0 for row in healthy])
    for count, share in {1: 0.309, 2: 0.616, 5: 0.939, 10: 0.997}.items():
        yield _rate(f"T ≥ 1 by N = {count}", stopped[:, :count].any(axis=1), share)
    for shift, (exact, near) in {1: (0.281, 0.836), 2: (0.639, 0.993)}.items():
        series = random.standard_normal((runs, 100)) + shift * (np.arange(100) >= 50)
        errors = np.array([mixtures.change_test(GaussianMean(shift).log_ratios(x)).best - 50 for x in series])
        yield _rate(f"MAP, shift {shift}: exact", errors == 0, exact)
        yield _rate(f"MAP, shift {shift}: within 5", abs(errors) <= 5, near)


def bounds(runs):
    random = np.random.default_rng(7)
    for change, readings, expected in [
        (_SHIFT, 1, (0.529682, 0.617075, 0.882497, -0.5)),
        (_SHIFT, 4, (0.204940, 0.317311, 0.606531, -0.5)),
        (_SHIFT, 16, (0.009200, 0.045500, 0.135335, -0.5)),
        (GaussianVariance(4), 4, (None, 0.352877, 0.626158, -0.524497)),
        (GaussianVariance(4), 16, (None, 0.055430, 0.153722, -0.524497)),
    ]:
        name, ours = f"{change}, m = {readings}", mixtures.error_bounds(change, readings)
        for field, figure, target in zip(ours._fields, ours, expected, strict=True):
            yield Figure(f"{name}: {field}", figure, 0, target, 1e-6)
        before, after = (
            change.log_ratios(change.sample(random, runs * readings, changed=changed))
            .reshape(runs, -1)
            .sum(1)
            for changed in (False, True)
        )
        yield mean_of(f"{name}: simulated α + β", 1.0 * (before > 0) + (after <= 0), ours.exact)


def assignment(series):
    random, count = np.random.default_rng(8), 500
    truths = random.integers(0, 2, (series, count))
    noise = autoregressive(random.normal(0, math.sqrt(1 - 0.95**2), (series, 2, 200 + count)), 0.95)[
        ..., 200:
    ]
    echoes = np.where(truths, noise[:, 1] + 1, noise[:, 0] - 1)
    for name, correlation, beam, expected in [
        ("dynamics ignored", 0.0, 1, (0.845, 0.005)),
        ("beam 1", 0.95, 1, (0.750, 0.018)),
        ("beam 16", 0.95, 16, (0.900, 0.005)),
    ]:
        sources = [mixtures.Component(mean, 1, correlation) for mean in (-1, 1)]
        labels = np.array([mixtures.Tracker(sources, beam).assign(row).labels for row in echoes])
        yield mean_of(f"two AR(1) sources, {name}", (labels == truths).mean(axis=1), *expected)
    truths = random.integers(0, 3, (series, count))
    readings = 6 * (truths - 1) + random.standard_normal(truths.shape)
    for concentration, expected in {1: (0.997, 0.001), 0.1: (0.80, 0.02)}.items():
        shares = []
        for truth, row in zip(truths, readings, strict=True):
            labels = mixtures.Clusterer(concentration).assign(row).labels
            shares.append(sum(np.bincount(truth[labels == k]).max() for k in set(labels)) / count)
        yield mean_of(f"three learnt sources, concentration {concentration}", shares, *expected)


def _dwelling(random, count):
    mode = (np.arange(count) // 137) % 3
    return np.array([0.0, 20.0, 50.0])[mode] + np.array([1.0, 1.5, 2.0])[mode] * random.standard_normal(count)


MACHINES = {
    "one mode": lambda random, n: random.standard_normal(n),
    "three modes, 137 readings in each": _dwelling,
    "three modes 6σ apart, at random": lambda random, n: 6 * random.integers(0, 3, n) + random.normal(size=n),
    "five modes 8σ apart, at random": lambda random, n: 8 * random.integers(0, 5, n) + random.normal(size=n),
    "a mode of 2% of readings": lambda random, n: 20 * (random.random(n) < 0.02) + random.normal(size=n),
}


def loose_contact(random, values):
    """Four readings in ten are off by 2.5 deviations, either way."""
    return values + random.choice([-2.5, 0, 2.5], len(values), p=[0.2, 0.6, 0.2])


def stuck_between_modes(random, values):
    return 35 + random.standard_normal(len(values))


def against_pewma(kind, make, fault, runs, every):
    """The share of 100-reading faults caught by the detector, and by a PEWMA tuned to the same rate."""
    healthy = make(np.random.default_rng(9), 20 * every)
    sigmas = brentq(
        lambda s: detectors.detect("pewma", healthy, sigmas=s).anomaly.sum() - 20.5, 1, 100, xtol=1e-3
    )
    ours = delays(kind, make, fault, runs, wait=100, false_alarm_every=every)
    theirs = delays("pewma", make, fault, runs, wait=100, sigmas=sigmas)
    return mean_of(f"{kind}: caught", np.isfinite(ours)), mean_of(
        f"pewma at {sigmas:.2f}σ: caught", np.isfinite(theirs)
    )

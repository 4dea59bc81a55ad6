"""What the vectors do not show: quiet defaults, refused parameters, and otsad's faults left behind."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import ks_2samp

import detectors
from detectors.algorithm import Finding

KINDS = ["pewma", "sd-ewma", "tssd-ewma", "knn-cad", "knn-ldcd", "cad-ose"]


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_are_quiet_on_noise_and_flag_a_step(kind):
    values = 50 + noise(10_000)
    values[9900:] += 12
    flags = detectors.create(kind).update(values).anomaly
    assert 9900 <= flags.argmax() <= 9925


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [0.0, 0.1, 1e9])
def test_rounding_raises_no_flag_on_a_constant(kind, level):
    assert not detectors.create(kind).update(np.full(1200, level)).anomaly.any()


@pytest.mark.parametrize("kind", ["pewma", "sd-ewma"])
def test_a_level_that_dwarfs_the_noise_changes_no_flag(kind):
    flags = detectors.detect(kind, noise(2000), sigmas=2.5).anomaly
    assert flags.any()
    np.testing.assert_array_equal(detectors.detect(kind, 1e8 + noise(2000), sigmas=2.5).anomaly, flags)


@pytest.mark.parametrize(
    ("kind", "params", "problem"),
    [
        ("pewma", {"alpha": 0}, "alpha"),
        ("sd-ewma", {"warmup": 0}, "warmup"),
        ("tssd-ewma", {"confirm": 3}, "can never confirm"),
        ("tssd-ewma", {"confirm": 10**9}, "confirm"),
        ("knn-cad", {"window": 1}, "window"),
        ("knn-cad", {"warmup": 37}, "window=19 must be at most half of warmup=37"),
        ("knn-ldcd", {"warmup": 46}, "neighbours=27 must be less than"),
        ("knn-cad", {"threshold": 1.01}, "threshold"),
        ("knn-cad", {"warmup": 10_000, "window": 200}, "at most 500,000"),
        ("cad-ose", {"rest": 0}, "rest"),
        ("cad-ose", {"max_active": 0}, "max_active"),
        ("cad-ose", {"threshold": 1}, "threshold"),
        ("cad-ose", {"low": 2, "high": 1}, "must not be above"),
        ("cad-ose", {"max_rules": 10**7}, "max_rules"),
    ],
)
def test_what_would_crash_never_alarm_or_never_end_is_refused(kind, params, problem):
    with pytest.raises(detectors.ParameterError, match=problem):
        detectors.create(kind, **params)


@pytest.mark.parametrize("kind", KINDS)
def test_default_state_fits_easily_in_a_kafka_message(kind):
    assert len(detectors.create(kind).to_bytes()) < 250_000


@pytest.mark.filterwarnings("ignore:ks_2samp")  # scipy warns when rounding takes a p-value past 1
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), confirm=st.sampled_from([4, 7, 30, 99]))
def test_the_second_stage_agrees_with_scipy_and_leaves_the_ends_untested(seed, confirm):
    values = noise(300, seed) + 0.15 * noise(300, seed + 1).cumsum()
    expected = detectors.detect("sd-ewma", values, warmup=2, sigmas=1.7).anomaly
    for i in np.flatnonzero(expected[confirm:-confirm]) + confirm + 1:
        expected[i - 1] = ks_2samp(values[i - confirm : i], values[i : i + confirm]).pvalue <= 0.05
    verdicts = detectors.detect("tssd-ewma", values, warmup=2, sigmas=1.7, confirm=confirm)
    np.testing.assert_array_equal(verdicts.anomaly, expected)
    np.testing.assert_array_equal(verdicts.score > 0.5, expected)


def test_a_confirmed_shift_tells_its_start_and_size_while_a_spike_passes():
    values = noise(600)
    values[200] += 9
    values[500:] -= 10
    detector = detectors.create("tssd-ewma")
    out = detector.update(values)
    i = out.anomaly.argmax()
    assert (i, out.lag[i], out.deviation[i]) == (520, 20, pytest.approx(-10, abs=1))
    finding = Finding(values[i], out.lower[i], out.upper[i], out.lag[i], -10.04, 0)
    assert (
        detector.algorithm.describe(finding) == "a lasting shift: 20 readings averaged 10 lower than before"
    )


def plain_knn(values, warmup, window, neighbours):
    windows, members = sliding_window_view(values, window), warmup - window
    metric, scores = np.eye(window), np.zeros(len(values))

    def strangeness(probe, others):
        return np.sort(np.einsum("ni,ij,nj->n", others - probe, metric, others - probe))[:neighbours].sum()

    for t in range(warmup, len(values) + 1):
        reference = windows[max(0, t - 2 * warmup) :][:members]
        gram = reference.T @ reference
        if t % warmup in (0, warmup // 2) and np.linalg.cond(gram, 1) < 2**52:
            metric = np.linalg.inv(gram)
        if t == warmup:
            recent = [strangeness(probe, np.delete(reference, j, 0)) for j, probe in enumerate(reference)]
        latest = strangeness(windows[t - window], reference)
        scores[t - 1] = np.mean(np.array(recent) < latest)
        recent = [*recent[1:], latest]
    return scores


@pytest.mark.parametrize(("warmup", "window", "neighbours"), [(11, 2, 8), (41, 7, 3), (301, 19, 27)])
@pytest.mark.parametrize("level", [0, 1e10], ids=["invertible", "singular"])
def test_knn_agrees_with_a_plain_implementation(warmup, window, neighbours, level):
    values = level + noise(2 * warmup + 200)
    params = {"warmup": warmup, "window": window, "neighbours": neighbours}
    scores = detectors.detect("knn-cad", values, hold_off=False, **params).score
    np.testing.assert_allclose(scores, plain_knn(values, **params))


def test_without_a_threshold_knn_is_not_blind_during_a_hold_off():
    values = noise(3000)
    held = np.flatnonzero(detectors.detect("knn-cad", values).score == 0.5)[10]
    values[held] += 20
    assert detectors.detect("knn-cad", values).anomaly[held]
    assert not detectors.detect("knn-cad", values, threshold=1).anomaly[held]

"""The extended Kalman and importance-resampling filters and smoothers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.papers.geweke_tanizaki import smoother_errors, state_rms
from detectors import InputError, ParameterError, statespace

VALUES = [1.0, -0.5, 2.0]
MEANS = [0.207002, 0.517504, 0.121766, 1.030441]
VARIANCES = [0.882801, 0.517504, 0.499239, 0.531202]


def test_the_kalman_smoother_gives_the_worked_example():
    smoothed = statespace.kalman_smoother(statespace.autoregression(0.5), VALUES)
    np.testing.assert_allclose(smoothed, [MEANS, VARIANCES], atol=1e-6)


@settings(max_examples=30)
@given(
    delta=st.floats(-1.2, 1.2), values=st.lists(st.floats(-50, 50) | st.just(np.nan), min_size=1, max_size=8)
)
def test_the_kalman_smoother_and_filter_equal_the_direct_solution_with_gaps(delta, values):
    def direct(values):
        seen = np.array([False, *~np.isnan(values)])
        shocks = np.eye(len(seen)) - delta * np.eye(len(seen), k=-1)
        covariance = np.linalg.inv(shocks.T @ shocks + np.diag(seen))
        return np.array([covariance @ np.nan_to_num([0, *values]), covariance.diagonal()])

    model = statespace.autoregression(delta)
    np.testing.assert_allclose(statespace.kalman_smoother(model, values), direct(values), atol=1e-6)
    so_far = [direct(values[:t])[:, -1] for t in range(len(values) + 1)]
    np.testing.assert_allclose(statespace.kalman_filter(model, values), np.transpose(so_far), atol=1e-6)


def test_the_kalman_smoother_ignores_the_data_of_the_volatility_model():
    model, _, values = statespace.experiment("B", 0.9)
    assert not statespace.kalman_smoother(model, values).mean.any()


def test_particles_agree_with_kalman_on_a_linear_model_with_a_gap():
    model, values = statespace.autoregression(0.8), [1.0, np.nan, -0.5, 2.0]
    filtered = statespace.particle_filter(model, values, particles=20_000)
    smoothed = np.hstack(
        [statespace.particle_smoother(model, values, particles=500, seed=s) for s in range(16)]
    )
    paths = np.transpose(
        [statespace.particle_path(model, values, particles=200, seed=s) for s in range(2000)]
    )
    for draws, exact in [
        (filtered, statespace.kalman_filter),
        (smoothed, statespace.kalman_smoother),
        (paths, statespace.kalman_smoother),
    ]:
        np.testing.assert_allclose([draws.mean(axis=1), draws.var(axis=1)], exact(model, values), atol=0.08)


@pytest.mark.parametrize(
    ("case", "particles", "target", "tolerance"),
    [
        (("A", 0.5), 0, 0.700, 0.029),
        (("B", 0.9), 0, 2.239, 0.18),
        (("C", 0.5), 0, 0.749, 0.029),
        (("D", 0.9), 0, 0.537, 0.029),
        (("B", 0.5), 50, 0.933, 0.029),
        (("C", 0.9), 50, 0.788, 0.040),
    ],
)
def test_table_7(case, particles, target, tolerance):
    assert state_rms(smoother_errors(case, 100, particles)) == pytest.approx(target, abs=tolerance)


def test_the_published_error_of_experiment_d_leaves_out_the_bias():
    errors = smoother_errors(("D", 0.5), 1000, 0)
    assert state_rms(errors) == pytest.approx(0.545, abs=0.01)
    assert state_rms(errors - errors.mean(axis=0)) == pytest.approx(0.523, abs=0.01)


def test_a_value_far_from_every_particle_does_not_underflow_the_weights():
    cloud = statespace.particle_filter(statespace.autoregression(), [0.0, 1e4, 0.0])
    assert cloud[2].min() == cloud[2].max() > 2


@pytest.mark.parametrize(
    ("values", "words"),
    [([], "not empty"), ([[1.0]], "one series"), (["x"], "numbers"), ([1, np.inf], "index 1")],
)
def test_bad_values_are_refused(values, words):
    for method in (statespace.kalman_filter, statespace.particle_filter, statespace.sample):
        with pytest.raises(InputError, match=words):
            method(statespace.arch(), values)


@pytest.mark.parametrize("particles", [0, 2.5, 10**9])
def test_an_unusable_number_of_particles_is_refused(particles):
    with pytest.raises(ParameterError, match="particles"):
        statespace.particle_filter(statespace.arch(), VALUES, particles=particles)

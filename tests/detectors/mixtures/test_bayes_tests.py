import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from detectors import InputError, ParameterError, mixtures
from detectors.sequential import Bernoulli, Exponential, GaussianMean, GaussianVariance, Poisson
from tests.support import michalek_theory as theory
from tests.support.figures import assert_agree

VALUES = [0.2, -0.6, 0.1, 1.4, 0.9, 1.8]
RATIOS = GaussianMean(1).log_ratios(VALUES)
ratio_lists = st.lists(st.floats(-6, 6) | st.just(-math.inf), min_size=1, max_size=8)


def close(expected):
    return pytest.approx(expected, abs=1e-6)


def test_worked_example_of_the_global_test():
    assert mixtures.global_test(RATIOS).log_p_null == close(-5.049883)
    assert math.exp(mixtures.global_test(RATIOS, share=0.1).log_p_null) == close(0.396854)


def test_worked_example_of_the_orbits():
    means = np.exp(mixtures.log_orbit_means(RATIOS))[1:]
    assert means == close([1.560789, 2.161679, 2.633932, 2.819786, 2.668895, 2.225541])
    assert means * special.comb(6, range(1, 7)) == close(
        [9.364734, 32.425185, 52.678649, 42.296795, 16.013370, 2.225541]
    )
    assert mixtures.orbit_test(RATIOS).p_null == close(0.298944)
    assert [mixtures.hierarchical_test(RATIOS, c) for c in (1, 2, 3)] == [1, 2, None]


def test_worked_example_of_the_change_time():
    recursive = np.exp(mixtures.log_recursive_statistic(RATIOS))
    assert recursive == close([0.740818, 0.579468, 1.058749, 5.063706, 9.045986, 36.861703])
    assert mixtures.change_log_ratios(RATIOS) == close([0.8, 1.1, 2.2, 2.6, 1.7, 1.3])
    posterior = mixtures.change_test(RATIOS)
    assert posterior.probabilities == close(
        [0.058781, 0.079346, 0.238368, 0.355603, 0.144577, 0.096913, 0.026412]
    )
    assert (posterior.best, posterior.reject) == (3, True)
    wider = GaussianVariance(4).log_ratios(VALUES)
    assert mixtures.change_log_ratios(wider) == close(
        [-1.751383, -1.073236, -0.515089, 0.174308, 0.132456, 0.521853]
    )
    assert mixtures.change_test(wider).best == 5


@given(ratio_lists)
def test_the_shortcuts_equal_enumeration_of_every_labeling(ratios):
    labelings = np.array(list(itertools.product((0, 1), repeat=len(ratios))))
    likelihoods = np.exp(np.where(labelings, ratios, 0).sum(axis=1))
    means = [likelihoods[labelings.sum(axis=1) == k].mean() for k in range(len(ratios) + 1)]
    assert np.exp(mixtures.log_orbit_means(ratios)) == pytest.approx(means, rel=1e-12)
    product = mixtures.global_test(ratios)
    assert product.log_p_null == pytest.approx(-math.log(likelihoods.sum()), abs=1e-12)
    assert product.memberships == close(likelihoods @ labelings / likelihoods.sum())
    assert mixtures.labeling_test(ratios, labelings[1:]).probabilities == close(
        likelihoods / likelihoods.sum()
    )


@given(ratio_lists, st.randoms())
def test_the_order_of_readings_does_not_matter_to_orbits(ratios, random):
    shuffled = random.sample(ratios, len(ratios))
    assert mixtures.orbit_test(shuffled).probabilities == close(mixtures.orbit_test(ratios).probabilities)


@given(ratio_lists, st.floats(0.01, 1))
def test_the_hierarchy_stops_at_once_or_never_below_threshold_one(ratios, threshold):
    assert mixtures.hierarchical_test(ratios, threshold) in (1, None)


@pytest.mark.parametrize(
    "change", [GaussianMean(1), GaussianMean(-1), GaussianVariance(4), GaussianVariance(0.25)]
)
def test_the_map_rule_is_the_corrected_inequalities_on_running_means(change):
    for values in np.random.default_rng(0).standard_normal((50, 8)):
        j = mixtures.change_test(change.log_ratios(values)).best
        excess = np.sign(change.slope) * (values**change.power + change.intercept / change.slope)
        assert all(excess[i:j].mean() < 0 for i in range(j))
        assert all(excess[j:i].mean() > 0 for i in range(j + 1, 9))


def test_long_strong_series_do_not_overflow():
    assert mixtures.log_orbit_means(np.full(2000, 5.0)) == pytest.approx(5.0 * np.arange(2001), abs=1e-8)


def test_a_tie_keeps_the_null_and_dates_the_change_late():
    assert not mixtures.global_test([0.0]).reject
    assert not mixtures.orbit_test(np.zeros(7)).reject
    assert not mixtures.single_orbit_test(np.zeros(7), 3)
    assert mixtures.change_test([0.0, 0.0, 1.0]).best == 2


def test_a_reading_impossible_under_f_rejects_outright():
    ratios = [-math.inf, -9.0, math.inf, -9.0]
    assert mixtures.global_test(ratios).memberships.round().tolist() == [0, 0, 1, 0]
    assert mixtures.hierarchical_test(ratios, 1e9) == 1
    for posterior, best in ((mixtures.orbit_test(ratios), 1), (mixtures.change_test(ratios), 2)):
        assert (posterior.reject, posterior.p_null, posterior.best) == (True, 0, best)
    assert mixtures.log_recursive_statistic(ratios).tolist() == [-math.inf, -9, math.inf, math.inf]
    assert mixtures.change_log_ratios(ratios).tolist() == [-math.inf, math.inf, math.inf, -9]


def test_a_simulated_threshold_gives_an_exact_level():
    threshold = mixtures.orbit_threshold(GaussianMean(1), count=10, k=10, level=0.05)
    assert math.log(threshold) == pytest.approx(1.644854 * math.sqrt(10) - 5, abs=0.2)


def test_error_rates():
    assert_agree(theory.error_rates(runs=500))


def test_error_bounds():
    assert_agree(theory.bounds(runs=5000))
    assert mixtures.hellinger_integral(GaussianVariance(4)) == close(0.894427)
    assert mixtures.renyi_distance(GaussianMean(2), 0.25, readings=3) == close(1.5)


@pytest.mark.parametrize(
    "change", [Exponential(3), Poisson(5, 2), Bernoulli(0.1, 0.9), GaussianVariance(0.3)]
)
@given(readings=st.integers(1, 30))
def test_the_bounds_hold_in_every_family(change, readings):
    bounds = mixtures.error_bounds(change, readings)
    assert bounds.lower - 1e-12 <= bounds.exact <= bounds.upper
    assert mixtures.renyi_distance(change, 1 - 1e-6) == pytest.approx(
        mixtures.renyi_distance(change, 1), rel=1e-4
    )


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mixtures.global_test([0, math.nan]), InputError, "index 1"),
        (lambda: mixtures.change_test([math.inf, -math.inf]), InputError, "impossible"),
        (lambda: mixtures.global_test([0], share=1), ParameterError, "share"),
        (lambda: mixtures.orbit_test([0, 1], prior=[1, 1]), ParameterError, "3 numbers"),
        (lambda: mixtures.single_orbit_test([0, 1], k=3), ParameterError, "k must"),
        (lambda: mixtures.labeling_test([0, 1], [[0, 0]]), ParameterError, "each with a 1"),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import InputError, ParameterError
from detectors.sequential import (
    Alternatives,
    Bernoulli,
    Exponential,
    GaussianMean,
    GaussianVariance,
    Poisson,
    cusum_path,
    cusum_threshold,
    exact_cusum,
    exact_shiryaev_roberts,
    gamma,
    lattice_gamma,
    power_one_sprt,
    shiryaev_roberts_path,
    shiryaev_roberts_threshold,
)
from tests.support import yakir_theory as theory
from tests.support.figures import assert_agree

series = st.lists(st.floats(-4, 4), min_size=1, max_size=30)


def test_the_recursion_starts_from_zero_not_the_misprinted_one():
    path = shiryaev_roberts_path(GaussianMean(1), [0.5, -1, 2, 1.5, 0])
    assert np.exp(path.log_statistic) == pytest.approx(
        [1, 0.446260, 6.481689, 20.337339, 12.941751], abs=1e-6
    )


def test_exact_run_lengths():
    assert_agree(theory.exact_run_lengths())


def test_exact_delays():
    assert_agree(theory.exact_delays())


def test_constants_run_lengths_and_sprt_errors_of_every_family():
    assert_agree(theory.families(runs=150))


def test_arithmetic_changes_follow_the_lattice_constant():
    assert_agree(theory.lattices(runs=200))


def test_the_run_length_is_nearly_exponential():
    assert_agree(theory.run_length_law(runs=500))


def test_delays_of_the_six_point_mixture():
    assert_agree(theory.mixture_delays(runs=2000))


@given(series)
def test_the_recursions_equal_their_definitions_over_change_times(values):
    prior = Alternatives([GaussianMean(1), GaussianMean(-2)], [3, 1])
    since = np.cumsum(prior.log_ratios(values)[::-1], axis=0)
    roberts = shiryaev_roberts_path(prior, values).log_statistic[-1]
    assert roberts == pytest.approx(math.log(np.exp(since).sum(axis=0) @ [0.75, 0.25]))
    assert cusum_path(GaussianMean(1), values).log_statistic[-1] == pytest.approx(max(0, since[:, 0].max()))


def test_the_sprt_stops_once_and_for_good():
    path = power_one_sprt(GaussianMean(1), [1.5] * 9, threshold=math.exp(2.5))
    assert (path.alarms.tolist(), path.log_statistic.tolist()) == ([2], pytest.approx([1, 2, 3]))
    assert not len(power_one_sprt(GaussianMean(1), [], 10).alarms)


@pytest.mark.parametrize("shift", [1e-4, 0.01, -0.1])
def test_gamma_of_a_tiny_shift_needs_no_endless_series(shift):
    assert gamma(GaussianMean(shift)) == pytest.approx(math.exp(-0.5826 * abs(shift)), rel=2e-5)


@given(st.floats(1.01, 50))
def test_gamma_of_a_growing_exponential_is_the_inverse_ratio(ratio):
    assert gamma(Exponential(ratio)) == pytest.approx(1 / ratio, rel=1e-5)


def test_the_lattice_constant_is_periodic_and_averages_to_gamma():
    change = Bernoulli(0.1, 0.9)
    constants = [lattice_gamma(change, 9**phase) for phase in np.linspace(3.001, 4.001, 201)]
    assert constants[0] == pytest.approx(constants[-1])
    assert np.mean(constants[:-1]) == pytest.approx(gamma(change), abs=0.003)


@pytest.mark.parametrize("wanted", [100, 1500, 5000, 1e9])
def test_a_lattice_threshold_is_the_smallest_that_keeps_the_promise(wanted):
    change = Bernoulli(0.1, 0.9)
    threshold = shiryaev_roberts_threshold(change, wanted)
    lower = threshold * 0.98
    assert lower / lattice_gamma(change, lower) < wanted <= threshold / lattice_gamma(change, threshold)


@pytest.mark.parametrize("shift", [0.25, 1, -2])
@pytest.mark.parametrize("wanted", [100, 100_000])
def test_thresholds_give_the_wanted_exact_run_length(shift, wanted):
    change = GaussianMean(shift)
    roberts = exact_shiryaev_roberts(change, shiryaev_roberts_threshold(change, wanted))
    page = exact_cusum(change, cusum_threshold(change, wanted))
    assert [roberts.run_length, page.run_length] == pytest.approx([wanted, wanted], rel=0.03)


@pytest.mark.parametrize(
    "change", [GaussianVariance(2), Exponential(0.5), Poisson(2, 4), Bernoulli(0.05, 0.15)]
)
def test_cusum_thresholds_hold_in_other_families(change):
    lengths = theory.run_lengths(change, cusum_threshold(change, 1000), 600, procedure=cusum_path)
    assert lengths.mean() == pytest.approx(1000, rel=0.2)


@pytest.mark.parametrize(("wanted", "reached"), [(800, 1020), (1200, 9220)])
def test_an_arithmetic_cusum_rounds_its_run_length_up(wanted, reached):
    change = Bernoulli(0.1, 0.9)
    lengths = theory.run_lengths(change, cusum_threshold(change, wanted), 200, procedure=cusum_path)
    assert lengths.mean() == pytest.approx(reached, rel=0.25)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: GaussianMean(0), "no change"),
        (lambda: GaussianMean(math.nan), "shift"),
        (lambda: GaussianVariance(-1), "ratio"),
        (lambda: Bernoulli(0.5, 1), "after"),
        (lambda: Alternatives([Poisson(1, 2), Poisson(2, 3)]), "one family and baseline"),
        (lambda: Alternatives([GaussianMean(1)], [1, 2]), "weights"),
        (lambda: lattice_gamma(Poisson(2, 4), 100), "not arithmetic"),
        (lambda: lattice_gamma(Bernoulli(0.499, 0.501), 100), "too small"),
        (lambda: exact_cusum(Poisson(2, 4), 5), "GaussianMean only"),
        (lambda: exact_shiryaev_roberts(GaussianMean(1e-3), 100), "too small"),
        (lambda: shiryaev_roberts_path(GaussianMean(1), [1], 0), "threshold"),
        (lambda: cusum_threshold(GaussianMean(1), -5), "run_length"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ParameterError, match=words):
        call()


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1])
def test_an_impossible_value_is_refused_with_its_place(bad):
    with pytest.raises(InputError, match="index 1"):
        shiryaev_roberts_path(Poisson(2, 4), [1, bad])

"""The sampler against exact posteriors, and on models of the user's own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from detectors import InputError, ParameterError, statespace
from detectors.statespace import ConvergenceWarning, Model, Parameter, log_normal

pytestmark = pytest.mark.filterwarnings("ignore::detectors.statespace.ConvergenceWarning")
PROPOSALS = ["I", "II", "III", "IV"]


@pytest.mark.parametrize("proposal", PROPOSALS)
def test_every_proposal_finds_the_exact_moments_of_a_linear_model_with_a_gap(proposal):
    model, values = statespace.autoregression(0.5).fixed(), [1.0, np.nan, -0.5, 2.0]
    posterior = statespace.sample(model, values, proposal=proposal, spread=2, sweeps=40_000, burn_in=100)
    exact = statespace.kalman_smoother(model, values)
    np.testing.assert_allclose([posterior.mean, posterior.variance], exact, atol=0.035)
    assert not posterior.parameters


@pytest.mark.parametrize(("proposal", "tolerance"), [("I", 0.15), ("II", 0.06), ("III", 0.06), ("IV", 0.06)])
def test_the_mean_path_is_the_kalman_smoothers_on_the_data_of_c(proposal, tolerance):
    model, _, values = statespace.experiment("C", 0.5)
    posterior = statespace.sample(
        model.fixed(), values, proposal=proposal, sweeps=5500, burn_in=500, chains=1, start="kalman"
    )
    assert (
        np.sqrt(np.mean((posterior.mean - statespace.kalman_smoother(model, values).mean) ** 2)) < tolerance
    )
    assert (posterior.acceptance > 0.9999) == (proposal == "IV")


def test_proposal_iv_is_exact_where_the_kernel_is_convex():
    # The value 1.5 puts a mode on each side of zero, with a convex valley between that holds real mass.
    model = replace(statespace.growth(0, 0, 0).fixed(), initial_mean=1.0)
    grid = np.linspace(-20, 20, 4001)
    density = stats.norm.pdf(grid, 0, math.sqrt(10)) * stats.norm.pdf(1.5, grid**2 / 20)
    posterior = statespace.sample(model, [1.5], proposal="IV", sweeps=50_000, burn_in=100, paths=2000)
    draws = np.abs(posterior.paths[:, :, 1])
    for edge in (1, 2, 3, 5):
        assert (draws < edge).mean() == pytest.approx(
            density[abs(grid) < edge].sum() / density.sum(), abs=0.025
        )


def test_the_arch_parameter_has_the_posterior_that_integration_gives():
    values, deltas, grid = [3.0, -4.0, 0.2, 3.5], np.linspace(0.0125, 0.9875, 40), np.linspace(-9, 9, 241)
    evidence = []
    for delta in deltas:
        belief = stats.norm.pdf(grid)
        move = stats.norm.pdf(grid[:, None], 0, np.sqrt(1 - delta + delta * grid**2))
        for value in values:
            belief = move @ belief * stats.norm.pdf(value, grid)
        evidence.append(belief.sum())
    posterior = statespace.sample(statespace.arch(), values, sweeps=60_000, burn_in=1000)
    assert posterior.parameters["delta"].mean == pytest.approx(
        np.average(deltas, weights=evidence), abs=0.015
    )


def counts_model(proposal):
    """Poisson counts whose log rate is an unknown offset, with a N(0, 1) prior, plus a little noise."""
    return Model(
        transition=_small_noise,
        log_transition=_log_small_noise,
        measurement=_counts,
        log_measurement=_log_counts,
        parameters=(Parameter("offset", -3.0, -4.0, 4.0, proposal, "measurement"),),
        constants=(0.09,),
        log_prior=_log_prior,
    )


def _small_noise(previous, noise, t, theta):
    return math.sqrt(theta[1]) * noise


def _log_small_noise(state, previous, t, theta):
    return log_normal(state, 0.0, theta[1])


def _counts(state, noise, t, theta):
    return math.exp(theta[0] + state) + math.exp((theta[0] + state) / 2) * noise


def _log_counts(value, state, t, theta):
    return value * (theta[0] + state) - math.exp(theta[0] + state)


def _log_prior(theta):
    return log_normal(theta[0], 0.0, 1.0)


@pytest.mark.parametrize("proposal", ["IV", "uniform", stats.norm(0, 1)], ids=["IV", "uniform", "prior"])
def test_a_users_measurement_parameter_has_its_exact_posterior_from_a_poor_start(proposal):
    values, offsets, noise = [4, 9, np.nan, 6], np.linspace(-4, 4, 401), np.linspace(-2, 2, 201)
    rates, density = np.exp(offsets[:, None] + noise), stats.norm.pdf(offsets)
    for value in (4, 9, 6):
        density *= stats.poisson.pmf(value, rates) @ stats.norm.pdf(noise, 0, 0.3)
    mean = np.average(offsets, weights=density)
    found = statespace.sample(counts_model(proposal), values, sweeps=20_000).parameters["offset"]
    assert found.mean == pytest.approx(mean, abs=0.03)
    assert found.deviation**2 == pytest.approx(np.average((offsets - mean) ** 2, weights=density), rel=0.12)


def test_a_function_that_cannot_compile_or_reads_past_theta_is_named():
    with pytest.raises(ParameterError, match="log_transition reads past"):
        statespace.sample(replace(counts_model("IV"), transition=_counts, constants=()), [1.0])
    with pytest.raises(ParameterError, match="measurement cannot be compiled"):
        statespace.sample(
            replace(statespace.arch(), measurement=lambda x, e, t, theta: stats.norm.pdf(x)), [1]
        )


def test_an_impossible_start_is_refused():
    with pytest.raises(InputError, match="t = 2"):
        statespace.sample(statespace.volatility(), [1.0, 1.0, 1.0], start=[0, 0, -1e4, 0])


def test_the_seed_alone_decides_the_result():
    model, _, values = statespace.experiment("B", 0.9, length=20)
    first, other, again = (statespace.sample(model, values, sweeps=40, seed=s).paths for s in (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_progress_counts_every_sweep():
    done = []
    statespace.sample(statespace.arch(), np.ones(30), sweeps=5001, chains=3, progress=done.append)
    assert sum(done) == 3 * 5001


def test_stuck_chains_warn_and_good_ones_do_not():
    model, _, values = statespace.experiment("E")
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        statespace.sample(model, values, start="kalman", sweeps=2000)
    model, _, values = statespace.experiment("C", 0.5)
    posterior = statespace.sample(model, values, sweeps=4000)
    assert posterior.problems == []
    assert 100 < posterior.effective_size(50) < 800


@pytest.mark.parametrize(
    "bad",
    [
        {"proposal": "V"},
        {"proposal": None},
        {"spread": 0},
        {"sweeps": 3},
        {"sweeps": 10**12},
        {"burn_in": 10_000},
        {"chains": 0},
        {"start": "middle"},
        {"start": [0.0]},
        {"guide": ([0.0], [1.0])},
    ],
    ids=str,
)
def test_bad_options_are_named(bad):
    with pytest.raises(ParameterError, match=next(iter(bad))):
        statespace.sample(statespace.arch(), [1.0, 2.0], **bad)


def test_bad_parameters_are_named():
    with pytest.raises(ParameterError, match=r"delta: 1\.5"):
        statespace.arch(1.5)
    with pytest.raises(ParameterError, match="did you mean 'delta'"):
        statespace.arch().at(delt=0.1)
    with pytest.raises(ParameterError, match="finite low and high"):
        Parameter("gain", 1.0, proposal="uniform")

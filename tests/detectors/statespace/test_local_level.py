import numpy as np
import pytest
from scipy import stats

from detectors import InputError, statespace

pytestmark = pytest.mark.filterwarnings("ignore::detectors.statespace.ConvergenceWarning")


def test_the_block_sampler_has_the_posterior_that_integration_gives():
    values = np.array([0.1, -0.4, 0.11, 4.0, 0.9, np.nan, 1.6, 0.7, 1.9, 2.6, 1.5, 2.2])
    steps = np.array([1, 1, 2, 1, 0.5, 1, 3, 1, 1, 1, 2, 1])
    model = statespace.local_level(values, steps)
    scales, heaviness = np.geomspace(0.012, 4, 26), np.linspace(0.005, 0.5, 17)[1::2]
    noise, dof = np.meshgrid(scales, 1 / heaviness, indexing="ij")
    # Levels lie on a grid, and each gets the chance of its whole cell, so that narrow densities are safe.
    edges = np.linspace(-7, 10, 342)
    grid, evidence = (edges[1:] + edges[:-1]) / 2, []
    fits = [-np.diff(stats.t.cdf((value - edges) / noise[..., None], dof[..., None])) for value in values]
    for drift in scales:
        belief = stats.norm.pdf(grid, model.initial_mean, np.sqrt(model.initial_variance))
        moves = {s: np.diff(stats.norm.cdf((edges - grid[:, None]) / drift / s**0.5)) for s in set(steps)}
        for value, step, fit in zip(values, steps, fits, strict=True):
            belief = belief @ moves[step] * (1 if np.isnan(value) else fit)
        evidence.append(belief.sum(axis=-1) * drift * noise)
    drift, noise, heaviness = np.meshgrid(scales, scales, heaviness, indexing="ij")

    found = statespace.sample(model, values, proposal=None, start="kalman", sweeps=20_000, burn_in=500)
    draws = {name: estimate.draws for name, estimate in found.parameters.items()}
    assert draws["noise"].mean() == pytest.approx(np.average(noise, weights=evidence), rel=0.03)
    assert draws["drift"].mean() == pytest.approx(np.average(drift, weights=evidence), rel=0.03)
    assert (1 / draws["dof"]).mean() == pytest.approx(np.average(heaviness, weights=evidence), rel=0.02)


@pytest.mark.parametrize("proposal", [None, "I"])
def test_it_recovers_what_it_simulated(proposal):
    truth = {"noise": 2.0, "drift": 0.5, "dof": 3.0}
    states, values = statespace.simulate(statespace.local_level(np.arange(800.0)).at(**truth), 800, seed=1)
    values[300:340] = np.nan
    model = statespace.local_level(values)
    posterior = statespace.sample(model, values, proposal=proposal, start="kalman", sweeps=400, burn_in=100)
    for name, value in truth.items():
        low, high = posterior.parameters[name].interval(0.99)
        assert value / 2 < low < value < high < value * 2
    lower, upper = posterior.band(0.9)
    assert ((lower < states) & (states < upper)).mean() == pytest.approx(0.9, abs=0.06)


def test_the_model_is_refused_for_another_length_than_its_steps():
    with pytest.raises(InputError, match="made for 20 values, not 21"):
        statespace.kalman_filter(statespace.local_level(np.arange(20.0)), np.arange(21.0))


def test_too_few_values_and_negative_steps_are_refused():
    with pytest.raises(InputError, match="at least 10"):
        statespace.local_level([1.0, 2.0, *[np.nan] * 20])
    with pytest.raises(InputError, match="steps"):
        statespace.local_level(np.arange(20.0), -np.ones(20))

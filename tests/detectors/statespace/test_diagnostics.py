import numpy as np
import pytest
from scipy.signal import lfilter

from detectors import InputError
from detectors.statespace import effective_size, r_hat

NOISE = np.random.default_rng(0).standard_normal((4, 20_000))


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9, -0.3])
def test_the_effective_size_of_an_autoregression_is_the_theoretical_one(memory):
    draws = lfilter([1], [1, -memory], NOISE)
    assert effective_size(draws) == pytest.approx(draws.size * (1 - memory) / (1 + memory), rel=0.2)
    assert r_hat(draws) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    "draws",
    [
        NOISE + np.array([[0], [0], [0], [1.5]]),
        NOISE * np.array([[1], [1], [1], [4]]),
        NOISE[0] + np.linspace(0, 3, 20_000),
        np.ones((4, 100)),
    ],
    ids=["one chain elsewhere", "one chain wider", "a single chain drifting", "never moving"],
)
def test_r_hat_sees(draws):
    assert r_hat(draws) > 1.1


def test_too_few_draws_are_refused():
    with pytest.raises(InputError, match="at least 4"):
        r_hat([1.0, 2.0])

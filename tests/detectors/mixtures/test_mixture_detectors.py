import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import detectors
from detectors.algorithm import Finding
from detectors.mixtures import orbit_test
from detectors.mixtures.mixture import _mean_ratio, _orbit_prior
from tests.support import michalek_theory as theory
from tests.support.telemetry import ORDINARY, long_run_gap

MACHINE = theory.MACHINES["three modes, 137 readings in each"]


def noise(count):
    return np.random.default_rng(0).standard_normal(count)


@pytest.mark.parametrize(
    ("data", "every", "window"),
    [
        ("Gaussian", 100, 50),
        ("Gaussian", 10_000, 50),
        ("Gaussian", 1000, 20),
        ("AR(1) 0.9 with t(4)", 1000, 50),
    ],
)
def test_mixture_keeps_its_promise_within_a_factor_of_two(data, every, window):
    assert (
        0.5
        < long_run_gap(data, "mixture", ORDINARY[data], 60, false_alarm_every=every, window=window).ours
        < 2
    )


@pytest.mark.parametrize("machine", theory.MACHINES)
@pytest.mark.parametrize("every", [100, 5000])
def test_regimes_keeps_its_promise_within_a_factor_of_two(machine, every):
    assert (
        0.5
        < long_run_gap(machine, "regimes", theory.MACHINES[machine], 80, 20, false_alarm_every=every).ours
        < 2
    )


@pytest.mark.parametrize(
    ("kind", "make", "fault"),
    [
        ("mixture", ORDINARY["Gaussian"], theory.loose_contact),
        ("regimes", MACHINE, theory.stuck_between_modes),
    ],
)
def test_catches_a_fault_that_pewma_at_the_same_rate_mostly_misses(kind, make, fault):
    ours, pewma = theory.against_pewma(kind, make, fault, runs=100, every=100_000)
    assert ours.ours >= 0.9
    assert pewma.ours < 0.5


@given(st.lists(st.floats(-3, 7), min_size=20, max_size=20))
def test_the_window_statistic_is_the_orbit_test(log_ratios):
    prior = _orbit_prior(20)
    posterior = orbit_test(log_ratios, [10] + [1] * 10 + [0] * 10)
    ratio = _mean_ratio(np.exp(log_ratios), prior, np.empty((2, len(prior))))
    assert posterior.p_null == pytest.approx(1 / (1 + ratio), rel=1e-9)


def test_mixture_dates_and_sizes_the_fault():
    onsets, sizes = [], []
    for values in noise((15, 2100)):
        values[2000::4] -= 12
        out = detectors.detect("mixture", values)
        alarm = out.anomaly.argmax()
        onsets.append(alarm - out.lag[alarm])
        sizes.append(out.deviation[alarm])
    assert np.median(onsets) == 2000
    assert np.median(sizes) == pytest.approx(-12, rel=0.25)


def test_the_echo_of_one_spike_is_not_taken_for_an_intermittent_fault():
    values = noise(3000)
    values[2000] = 1e6
    assert not detectors.detect("mixture", values).anomaly.any()


def test_mixture_does_not_flag_a_new_level_for_ever():
    flags = detectors.detect("mixture", noise(6000) + 1000 * (np.arange(6000) >= 2000)).anomaly
    assert (np.flatnonzero(flags) // 20).tolist() == [100]


def test_regimes_passes_switches_and_names_the_nearest_mode():
    detector = detectors.create("regimes")
    assert not detector.update(MACHINE(np.random.default_rng(1), 5000)).anomaly.any()
    out = detector.update([0, 50, 20, 9.0])
    assert out.anomaly.tolist() == [False, False, False, True]
    assert out.deviation[3] == pytest.approx(-11, abs=0.2)
    words = detector.algorithm.describe(Finding(9.0, np.nan, np.nan, 0, -11.02, 0))
    assert words == "9 fits no known mode; the nearest is around 20"


@pytest.mark.parametrize(("keep_learning", "flags"), [(False, 500), (True, 100)])
def test_an_unknown_mode_is_adopted_only_on_request(keep_learning, flags):
    values = noise(2000) + 30 * (np.arange(2000) >= 1500)
    out = detectors.detect("regimes", values, keep_learning=keep_learning)
    assert out.anomaly.sum() == pytest.approx(flags, abs=5)


@pytest.mark.parametrize(
    ("healthy", "stranger"),
    [
        pytest.param(np.where(np.arange(3000) // 150 % 2, 900 + 5 * noise(3000), 0), 3, id="exactly off"),
        pytest.param(50.0 * (np.arange(3000) // 150 % 3), 25, id="noiseless steps"),
        pytest.param(noise(3000).round(), 9, id="coarse"),
        pytest.param(1e7 + noise(3000), 1e7 + 7, id="high level"),
        pytest.param(np.where(np.arange(3000) == 300, 1e9, noise(3000)), 7, id="spike in the warm-up"),
        pytest.param(np.full(3000, 0.1), 0.11, id="constant"),
    ],
)
def test_regimes_needs_no_scale_and_no_noise(healthy, stranger):
    assert np.flatnonzero(detectors.detect("regimes", [*healthy, stranger]).anomaly).tolist() == [3000]


def test_more_modes_than_allowed_are_merged_rather_than_flagged():
    values = noise(3000) + 20 * (np.arange(3000) // 50 % 10)
    assert not detectors.detect("regimes", values, max_modes=3).anomaly.any()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import detectors
from benchmarks.papers.geweke_tanizaki import own_model, spikes_caught
from detectors.statespace import forecast


def flags(values, **params):
    return np.flatnonzero(detectors.detect("state-space", values, **params).anomaly).tolist()


@pytest.mark.parametrize(("drift", "dof"), [(0.3, None), (0.1, 4), (2.0, 6)])
def test_the_false_alarm_rate_is_within_a_factor_of_two_on_its_own_model(drift, dof):
    count = sum(len(flags(own_model(drift, dof, 15_200, seed), false_alarm_every=1000)) for seed in range(12))
    assert 180 / 2 <= count <= 180 * 2


def test_it_catches_spikes_on_a_wandering_level_that_pewma_misses_at_the_same_rate():
    ours, pewma = spikes_caught()
    assert ours > 0.8
    assert pewma[0.99] < 0.25
    assert max(pewma.values()) < ours - 0.2


@pytest.mark.parametrize("dof", [2.0, 4.0, 30.0, 200.0])
@pytest.mark.parametrize("chance", [0.1, 1e-5, 1e-12])
def test_the_band_of_a_known_level_is_students(dof, chance):
    mixture = forecast.student_mixture(1.0, dof, forecast.Normal.zeros(forecast.NODES))
    edge = forecast.half_width(chance, 1.0, 0.0, mixture)
    assert 2 * stats.t.sf(edge, dof) == pytest.approx(chance, rel=0.05)


def test_the_score_and_the_band_tell_the_same_story():
    verdicts = detectors.detect("state-space", own_model(0.2, 3, 5000, 0), false_alarm_every=100)
    edge = np.log(100) / np.log(100 * 1e5)
    assert verdicts.score[verdicts.anomaly].min() > edge - 0.002
    assert verdicts.score[~verdicts.anomaly].max() < edge + 0.002


@pytest.mark.parametrize("step", [50, 1e30])
def test_a_lasting_step_is_flagged_briefly_and_then_learnt(step):
    values = own_model(0.3, None, 3000, 0)
    values[1500:] += step
    assert flags(values) == [1500, 1501, 1502, 1503]


def test_a_sensor_that_was_stuck_is_fitted_afresh():
    values = own_model(0.3, None, 4000, 0)
    values[:1000] = 3.0
    values[3500] += 30
    found = flags(values)
    assert found[-1] == 3500
    assert len(found) <= 26
    assert all(1000 <= index < 1300 for index in found[:-1])


def test_a_signal_that_no_fit_suits_is_not_refitted_all_the_time():
    values = 1000 * (np.arange(30_000) // 40 % 2) + own_model(0, None, 30_000, 0)
    assert np.isnan(detectors.detect("state-space", values).lower).mean() < 0.2


def test_sentinels_in_the_warm_up_do_not_deafen_it():
    values = own_model(0.3, None, 3000, 0)
    values[[0, 64, 150]] = 3.4e38
    values[2800] += 30
    assert flags(values) == [2800]


def test_a_coarse_sensor_may_flicker_but_not_jump():
    values = np.round(0.2 * own_model(0, None, 5000, 0))
    values[50] = 1  # The warm-up must show how coarse it is.
    values[4000] += 8
    assert np.count_nonzero(values) > 20
    assert flags(values) == [4000]


def test_a_level_ten_million_times_the_noise_changes_no_flag():
    values = own_model(0.3, 4, 3000, 0)
    values[[1000, 2000]] += 200
    assert flags(values + 1e7) == flags(values * 1e-9) == [1000, 2000]


SIZES = st.sampled_from([0, 1e-300, 1e-30, 1, 1e7, 3.4e38, 1e300])


@settings(max_examples=60)
@given(stretches=st.lists(st.tuples(st.integers(1, 150), SIZES, SIZES), min_size=1, max_size=8))
def test_no_history_leaves_it_broken_deaf_or_alarming(stretches):
    random = np.random.default_rng(0)
    values = [level + scale * random.standard_normal(count) for count, level, scale in stretches]
    verdicts = detectors.detect("state-space", np.concatenate([*values, own_model(0.3, None, 1000, 0)]))
    assert ((verdicts.score >= 0) & (verdicts.score <= 1)).all()
    assert np.isfinite(verdicts.upper[-1] - verdicts.lower[-1])
    assert verdicts.anomaly[-300:].sum() <= 1
    assert verdicts.upper[-1] - verdicts.lower[-1] < 1000


def test_a_duration_is_converted_by_the_rate_of_readings():
    values = own_model(0.3, 4, 3000, 0)
    by_time = flags(values, times=np.arange(3000) * 36_000, false_alarm_every="1h")
    assert by_time == flags(values, false_alarm_every=100) != []


def test_the_seed_decides_the_random_numbers():
    values = own_model(0.3, 4, 300, 0)
    first, other, again = (detectors.detect("state-space", values, seed=s).score for s in (1, 2, 1))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize("warmup", [30, 200, 5000])
def test_any_warm_up_arms_it_on_time_with_a_small_state(warmup):
    detector = detectors.create("state-space", warmup=warmup)
    verdicts = detector.update(own_model(0.3, 4, warmup + 5, 0))
    assert np.isnan(verdicts.lower).sum() == warmup
    assert detector.algorithm.width * 8 < 2600

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import detectors
from detectors.algorithm import Finding
from detectors.mixtures import change_test
from detectors.sequential import GaussianMean, cusum_path, cusum_threshold, shiryaev_roberts_path
from detectors.sequential import shiryaev_roberts_threshold as sr_threshold
from detectors.sequential.whitening import normal_scores
from tests.support.telemetry import ORDINARY, autoregressive, delays, long_run_gap, time_to_false_alarm
from tests.support.yakir_theory import SIX_POINTS

SR = "shiryaev-roberts"
STANDARD = {"family": "gaussian", "baseline": 0, "sigma": 1}
both = pytest.mark.parametrize("kind", [SR, "cusum"])


def noise(count, seed=1):
    return np.random.default_rng(seed).standard_normal(count)


def flagged(kind, values, **params):
    return np.flatnonzero(detectors.detect(kind, values, **params).anomaly)


def first_words(kind, values, **params):
    out = detectors.detect(kind, values, **params)
    i = out.anomaly.argmax()
    finding = Finding(values[i], out.lower[i], out.upper[i], out.lag[i], out.deviation[i], out.reason[i])
    return detectors.configure(kind, **params).describe(finding)


@pytest.mark.parametrize("data", ORDINARY)
def test_the_run_length_is_within_a_quarter_of_the_promise(data):
    assert 0.75 < time_to_false_alarm(data, SR, ORDINARY[data], 300, false_alarm_every=1000).ours < 1.25


def test_the_promise_holds_at_ten_thousand_on_the_hardest_ordinary_data():
    gap = long_run_gap("", SR, ORDINARY["AR(1) 0.9 with t(4)"], 200, false_alarm_every=10_000)
    assert 0.75 < gap.ours < 1.25


@pytest.mark.parametrize(
    ("kind", "params", "make"),
    [
        ("cusum", {}, ORDINARY["AR(1) 0.9"]),
        (SR, {"watch": "variance"}, ORDINARY["t(4)"]),
        ("cusum", {"watch": "variance", **STANDARD}, ORDINARY["Gaussian"]),
        (SR, {"family": "exponential", "baseline": 40}, lambda random, n: random.exponential(40, n)),
        (SR, {"family": "poisson", "baseline": 900}, lambda random, n: random.poisson(900, n)),
        ("cusum", {"family": "poisson", "baseline": 0.5}, lambda random, n: random.poisson(0.5, n)),
        (SR, {"family": "bernoulli", "baseline": 0.05}, lambda random, n: random.random(n) < 0.05),
        (
            SR,
            {"family": "bernoulli", "baseline": 0.1, "size": 81, "direction": "up"},
            lambda random, n: random.random(n) < 0.1,
        ),
    ],
)
def test_the_options_keep_the_promise_too(kind, params, make):
    assert 0.75 < long_run_gap("", kind, make, 300, false_alarm_every=1000, **params).ours < 1.33


@both
@pytest.mark.parametrize("shift", [1, -1])
def test_a_one_sigma_shift_is_caught_within_sixty_readings_nine_times_in_ten(kind, shift):
    waits = delays(kind, ORDINARY["Gaussian"], lambda _, x: x + shift, 100, false_alarm_every=2000)
    assert (waits <= 60).mean() >= 0.9


def test_a_duration_is_converted_by_the_series_rate():
    values, times = noise(20_000), 60_000 * np.arange(20_000)
    for kind in (SR, "cusum"):
        by_count = flagged(kind, values, false_alarm_every=1440)
        assert len(by_count) > 5
        assert flagged(kind, values, times=times, false_alarm_every="1d").tolist() == by_count.tolist()


def test_a_named_family_is_the_library_procedure():
    values, one = noise(20_000), GaussianMean(1)
    roberts = shiryaev_roberts_path(SIX_POINTS, values, sr_threshold(SIX_POINTS, 500)).alarms
    assert flagged(
        SR, 7 + 3 * values, family="gaussian", baseline=7, sigma=3, false_alarm_every=500
    ).tolist() == list(roberts)
    page = cusum_path(one, values, cusum_threshold(one, 500)).alarms
    assert flagged("cusum", values, direction="up", false_alarm_every=500, **STANDARD).tolist() == list(page)


@both
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_the_lag_is_the_map_change_time(kind, seed):
    values = noise(300, seed) + (np.arange(300) >= 100)
    out = detectors.detect(kind, values, direction="up", size=1, **STANDARD)
    alarm = out.anomaly.argmax()
    onset = change_test(GaussianMean(1).log_ratios(values[: alarm + 1])).best
    assert alarm - out.lag[alarm] == onset
    assert out.deviation[alarm] == pytest.approx(values[onset : alarm + 1].mean())


@both
@pytest.mark.parametrize("persistence", [0, 0.9])
@pytest.mark.parametrize("shift", [-20, 1e6])
def test_a_lasting_shift_is_flagged_once_and_the_next_is_still_caught(kind, persistence, shift):
    values = autoregressive(noise(6000), persistence)
    values[2000:] += shift
    values[4000:] += 1.5 / (1 - persistence)
    first, second = flagged(kind, values)
    assert 2000 <= first < 2030
    assert 4000 <= second < 4060


@both
def test_a_lasting_change_of_noise_is_flagged_once(kind):
    values = noise(6000)
    values[2000:] *= 3
    values[4000:] /= 6
    out = detectors.detect(kind, values, watch="variance")
    assert (np.flatnonzero(out.anomaly) // 100).tolist() == [20, 40]
    assert out.deviation[out.anomaly] == pytest.approx([2, -2.5], abs=1)


@pytest.mark.parametrize("change", [lambda x: 100 * x, lambda x: autoregressive(x, 0.98)])
def test_a_series_that_changes_its_nature_is_soon_quiet_again(change):
    values = noise(8000)
    values[2000:] = change(values[2000:])
    flags = flagged(SR, values)
    assert 0 < len(flags) <= 10
    assert flags[-1] < 3000


@pytest.mark.parametrize(
    "where", [0, 7, 32, slice(0, 9), slice(0, 25), slice(0, 85), slice(0, 400), 700, 1500]
)
def test_junk_at_the_start_or_a_spike_leaves_it_neither_deaf_nor_jumpy(where):
    values = 1e6 + autoregressive(noise(5000), 0.6)
    values[where] = 0
    values[4000:] += 4
    assert (flagged(SR, values) // 50).tolist() == [80]


@both
@pytest.mark.parametrize("watch", ["mean", "variance"])
def test_a_constant_series_never_alarms(kind, watch):
    assert not len(flagged(kind, np.full(5000, 0.1), watch=watch, false_alarm_every=100))


def test_one_blip_of_a_coarse_sensor_is_no_shift_but_a_step_is():
    values = np.full(5000, 20.0)
    values[1500] = 21
    values[4000:] = 21
    assert (flagged(SR, values) // 10).tolist() == [400]


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_units_do_not_matter(scale):
    values = noise(10_000)
    expected = flagged(SR, values, false_alarm_every=500).tolist()
    assert flagged(SR, values * scale, false_alarm_every=500).tolist() == expected


def test_one_direction_ignores_the_other():
    values = noise(8000) - 50 * (np.arange(8000) >= 2000)
    assert [len(flagged(SR, values, direction=direction)) for direction in ("up", "down")] == [0, 1]


def test_the_score_passes_one_half_exactly_at_the_default_rate():
    out = detectors.detect(SR, noise(2100) + (np.arange(2100) >= 2000))
    assert out.anomaly.any()
    assert ((out.score >= 0.5) == out.anomaly).all()


def test_alerts_say_what_moved_how_far_and_since_when():
    values = 50 + 0.01 * noise(2100) - 4 * (np.arange(2100) >= 2000)
    assert first_words(SR, values).startswith("the level fell by about 4, starting ")
    assert (
        first_words(SR, [2, 30], family="poisson", baseline=2) == "the rate rose by about 28 at this reading"
    )


@given(low=st.integers(0, 2000), cells=st.integers(1, 2001))
def test_normal_scores_are_the_moments_of_their_cell(low, cells):
    start, end = low / 2001, min(low + cells, 2001) / 2001
    mean, variance = stats.truncnorm.stats(*stats.norm.ppf([start, end]))
    assert normal_scores(start, end) == pytest.approx((mean, variance + mean**2), abs=1e-5)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"family": "poisson"}, "family and baseline"),
        ({"baseline": 3}, "family and baseline"),
        ({"family": "gaussian", "baseline": 3}, "sigma"),
        ({"family": "poisson", "baseline": 0}, "baseline must be"),
        ({"family": "bernoulli", "baseline": 1}, "baseline must be"),
        ({"family": "poisson", "baseline": 3, "watch": "variance"}, "watch must be"),
        ({"watch": "variance", "size": 0.5}, "direction 'down'"),
        ({"size": 8}, "at most 3"),
    ],
)
def test_parameters_that_do_not_fit_together_are_refused(params, words):
    with pytest.raises(detectors.ParameterError, match=words):
        detectors.create(SR, **params)


@pytest.mark.parametrize(
    ("kind", "every", "count"), [(SR, 2000, 100), (SR, 20_000, 30), ("mixture", 2000, 60)]
)
@pytest.mark.parametrize(
    "skewed",
    [
        lambda random, size: random.lognormal(0, 1, size),
        lambda random, size: 100 - random.lognormal(0, 1.5, size),
        lambda random, size: random.gamma(0.5, 1, size),
    ],
    ids=["log-normal", "long lower tail", "gamma"],
)
def test_the_promise_holds_between_alarms_on_skewed_noise(skewed, kind, every, count):
    values = skewed(np.random.default_rng(2), every * count)
    assert 0.7 < count / detectors.detect(kind, values, false_alarm_every=every).anomaly.sum() < 1.7


@both
def test_a_shift_in_skewed_noise_and_its_return_are_each_flagged_once(kind):
    values = np.random.default_rng(0).lognormal(size=5000)
    values[3000:3400] += 1.5
    assert [flag // 100 for flag in flagged(kind, values)] == [30, 34]


@pytest.mark.parametrize("kind", [SR, "cusum", "mixture"])
def test_no_length_of_a_constant_start_brings_false_flags(kind):
    starts = [np.r_[np.zeros(length), 1e4 + noise(1500, length)] for length in range(20, 36)]
    assert sum(detectors.detect(kind, values, warmup=200).anomaly.sum() for values in starts) <= 1

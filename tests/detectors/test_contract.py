"""The checks that every registered detector must pass."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors.algorithm import Batch, Finding, Verdicts
from detectors.registry import algorithm_class
from tests.support.signals import faulty_series

pytestmark = pytest.mark.parametrize("kind", detectors.types())


def example(kind):
    return detectors.create(kind, **algorithm_class(kind).example)


def joined(parts):
    return Verdicts(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def assert_same(actual, expected, where=slice(None)):
    for name in Verdicts._fields:
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name)[where], err_msg=name)


def assert_sound(verdicts):
    assert ((verdicts.score >= 0) & (verdicts.score <= 1)).all()
    for column in (verdicts.lower, verdicts.upper, verdicts.deviation):
        assert not np.isinf(column).any()
    assert not (verdicts.lower > verdicts.upper).any()
    assert ((verdicts.lag >= 0) & (verdicts.lag <= np.arange(len(verdicts.lag)))).all()


def test_flags_gross_faults_but_not_during_warmup(kind):
    times, values = faulty_series(0)
    detector = example(kind)
    verdicts = detector.update(values, times)
    assert_sound(verdicts)
    assert detector.algorithm.looks_back or not verdicts.lag.any()
    assert 0 < verdicts.anomaly.sum() < len(values) / 2
    assert not verdicts.anomaly[: max(detector.algorithm.armed_after - 1, 0)].any()


def test_later_values_change_no_earlier_verdict(kind):
    times, values = faulty_series(1)
    assert_same(
        example(kind).update(values[:900], times[:900]), example(kind).update(values, times), slice(900)
    )


@settings(max_examples=5)
@given(cuts=st.lists(st.integers(0, 1500), min_size=1, max_size=8), save=st.booleans())
def test_chunking_and_saving_change_nothing(kind, cuts, save):
    times, values = faulty_series(2)
    whole, detector, parts = example(kind), example(kind), []
    for chunk in np.split(np.arange(len(values)), sorted(cuts)):
        parts.append(detector.update(values[chunk], times[chunk]))
        if save:
            detector = detectors.restore(detector.to_bytes())
    assert_same(joined(parts), whole.update(values, times))
    assert detector.to_bytes() == whole.to_bytes()


def test_series_in_one_batch_do_not_affect_each_other(kind):
    series = [faulty_series(seed) for seed in (3, 4, 5)]
    rows = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], len(series[0][0])))
    batch = Batch(rows, np.empty(len(rows), np.int64), np.empty(len(rows)))
    for row, (times, values) in enumerate(series):
        batch.times[rows == row], batch.values[rows == row] = times, values
    algorithm = example(kind).algorithm
    states = np.zeros((4, algorithm.width))
    together = algorithm.judge(states, batch)
    for row, (times, values) in enumerate(series):
        assert_same(example(kind).update(values, times), together, rows == row)
    assert not states[3].any()


@pytest.mark.parametrize("scale", [0.0, 1e-310, 1e9, 1e300])
@pytest.mark.parametrize("level", [0.0, 0.1, -1.7e308])
def test_constant_tiny_and_huge_values_give_finite_output(kind, level, scale):
    values = level + scale * np.random.default_rng(6).standard_normal(800)
    values[700] = 1.7e308
    verdicts = example(kind).update(values)
    assert_sound(verdicts)
    if not np.isnan(example(kind).update(np.arange(800.0) % 7).lower[-1]):
        assert np.isfinite(verdicts.lower[-1])


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_non_finite_value_is_refused_and_nothing_is_learnt(kind, bad):
    detector = example(kind)
    detector.update([1.0, 2.0])
    before = detector.to_bytes()
    with pytest.raises(detectors.InputError, match="index 1"):
        detector.update([3.0, bad])
    assert detector.to_bytes() == before


def test_bad_parameters_are_named(kind):
    algorithm = algorithm_class(kind)
    for name in algorithm.model_fields:
        for bad in ("nonsense", math.nan):
            with pytest.raises(detectors.ParameterError, match=name):
                detectors.create(kind, **{**algorithm.example, name: bad})
        with pytest.raises(detectors.ParameterError, match=f"did you mean '{name}'"):
            detectors.create(kind, **{**algorithm.example, name + "x": 1})


def test_every_flag_can_be_put_in_words(kind):
    times, values = faulty_series(0)
    detector = example(kind)
    out = detector.update(values, times)
    for i in np.flatnonzero(out.anomaly):
        finding = Finding(values[i], out.lower[i], out.upper[i], out.lag[i], out.deviation[i], out.reason[i])
        words = detector.algorithm.describe(finding).split()
        assert words
        assert not {"nan", "inf", "-inf"} & set(words)


def test_the_whole_series_form_has_one_verdict_per_value(kind):
    times, values = faulty_series(0)
    for count in (0, 1, len(values)):
        verdicts = detectors.detect(
            kind, values[:count], times=times[:count], **algorithm_class(kind).example
        )
        assert {len(column) for column in verdicts} == {count}

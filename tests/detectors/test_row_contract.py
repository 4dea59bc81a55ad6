"""The checks that every registered detector of rows must pass."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors.algorithm import SUSTAINED, Batch
from detectors.registry import algorithm_class
from detectors.rows import MOST_SENSORS, RowBatch, RowVerdicts

pytestmark = pytest.mark.parametrize("kind", detectors.row_types())

FAULT = slice(900, 1000)


def example(kind):
    return detectors.create(kind, **algorithm_class(kind).example)


def faulty_rows(seed, sensors=5, faulty=2):
    """Sensors that follow one load. A few values are missing, and one sensor has a gross fault."""
    random = np.random.default_rng(seed)
    rows = 10 * np.sin(np.arange(1200) / 7)[:, None] + random.normal(50, 0.3, (1200, sensors))
    rows[random.random(rows.shape) < 0.02] = np.nan
    rows[FAULT, faulty] += 30
    return rows


def assert_same(actual, expected, where=slice(None)):
    for name in RowVerdicts._fields:
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name)[where], err_msg=name)


def assert_sound(out, rows):
    assert ((out.score >= 0) & (out.score <= 1)).all()
    assert not any(np.isinf(column).any() for column in (out.lower, out.upper, out.deviation, out.expected))
    assert ((out.lag >= 0) & (out.lag <= np.arange(len(rows)))).all()
    assert out.blame.shape == out.expected.shape == rows.shape
    assert (out.blame >= 0).all()
    np.testing.assert_allclose(out.blame.sum(axis=1), out.anomaly | (out.reason == SUSTAINED))
    blamed = (out.blame > 0) & out.anomaly[:, None]
    assert np.isfinite([out.expected[blamed], rows[blamed]]).all()


@pytest.mark.parametrize(("sensors", "faulty"), [(3, 0), (MOST_SENSORS, 63), (MOST_SENSORS + 6, 66)])
def test_flags_and_names_a_gross_fault_but_nothing_in_the_warmup(kind, sensors, faulty):
    rows, detector = faulty_rows(0, sensors, faulty), example(kind)
    out = detector.update(rows)
    assert_sound(out, rows)
    assert not out.anomaly[: detector.algorithm.armed_after].any()
    first = FAULT.start + np.flatnonzero(out.anomaly[FAULT])[0]
    assert out.blame[first].argmax() == faulty
    words = detector.describe(first, rows, out, [f"s{i}" for i in range(sensors)]).split()
    assert words[0] == f"s{faulty}"
    assert not {"nan", "inf", "-inf"} & set(words)


def test_later_rows_change_no_earlier_verdict(kind):
    rows = faulty_rows(1)
    assert_same(example(kind).update(rows[:950]), example(kind).update(rows), slice(950))


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 1200), min_size=1, max_size=8), save=st.booleans(), wide=st.booleans())
def test_chunking_and_saving_change_nothing(kind, cuts, save, wide):
    rows = faulty_rows(2, 66 if wide else 5)
    whole, detector, parts = example(kind), example(kind), []
    for chunk in np.split(rows, sorted(cuts)):
        if save:
            detector = detectors.restore(detector.to_bytes())
        parts.append(detector.update(chunk))
    assert_same(RowVerdicts(*map(np.concatenate, zip(*parts, strict=True))), whole.update(rows))
    assert detector.to_bytes() == whole.to_bytes()


def test_assets_in_one_batch_do_not_affect_each_other(kind):
    alone = [faulty_rows(seed) for seed in (3, 4, 5)]
    assets = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], 1200))
    batch = RowBatch(assets, np.empty(len(assets), np.int64), np.empty((len(assets), 5)))
    for asset, rows in enumerate(alone):
        batch.times[assets == asset], batch.values[assets == asset] = 1000 * np.arange(1200), rows
    algorithm = example(kind).algorithm
    states = np.zeros((4, algorithm.state_width(5)))
    together = algorithm.judge_rows(states, batch)
    for asset, rows in enumerate(alone):
        assert_same(example(kind).update(rows), together, assets == asset)
    assert not states[3].any()


@pytest.mark.parametrize("scale", [0.0, 1e-310, 1e9, 1e300])
@pytest.mark.parametrize("level", [0.0, 0.1, -1.7e308])
def test_constant_tiny_and_huge_values_give_finite_output(kind, level, scale):
    rows = level + scale * np.random.default_rng(6).standard_normal((1500, 4))
    rows[700, 1], rows[900:, 2] = 1.7e308, 1.7e308
    assert_sound(example(kind).update(rows), rows)


@settings(max_examples=40)
@given(
    sensors=st.integers(1, 7),
    damage=st.lists(
        st.tuples(
            st.integers(0, 1199),
            st.integers(1, 700),
            st.sets(st.integers(0, 6)),
            st.sampled_from([math.nan, 0.0, 55.0, -9999.0, 1e-40, 1e30]),
        ),
        max_size=6,
    ),
)
def test_gaps_and_frozen_or_absurd_stretches_give_sound_output(kind, sensors, damage):
    rows = faulty_rows(7, sensors, 0)
    for first, length, columns, value in damage:
        rows[first : first + length, [column % sensors for column in columns]] = value
    assert_sound(example(kind).update(rows), rows)


@pytest.mark.parametrize(
    "columns", [[4, 3, 2, 1, 0], [0, 2, 4], [0, -1, 2, 3, -1, 1], [-1, -1], [-1] * 66 + [2]]
)
def test_sensors_may_join_leave_and_change_places(kind, columns):
    rows, detector = faulty_rows(8), example(kind)
    detector.update(rows[:950])
    detector.resize(columns)
    later = faulty_rows(9, max(5, len(columns)))[:, : len(columns)]
    assert_sound(detectors.restore(detector.to_bytes()).update(later), later)


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([[1, 2, 3], [1, math.inf, 3]], None, "index 1 in column 1"),
        ([1, 2, 3], None, "rows by sensors"),
        ([[1, 2]], None, "2 sensors and earlier ones had 3"),
        ([[1, 2, 3], [1, 2]], None, "must be numbers"),
        ([[1, 2, 3]], [1, 2], "1 rows but 2 times"),
    ],
)
def test_bad_rows_are_refused_and_nothing_is_learnt(kind, values, times, message):
    detector = example(kind)
    detector.update([[1.0, 2.0, math.nan]])
    before = detector.to_bytes()
    with pytest.raises(detectors.InputError, match=message):
        detector.update(values, times)
    assert detector.to_bytes() == before


@pytest.mark.parametrize("columns", [[], [0, 0], [3], [-2]])
def test_impossible_columns_are_refused(kind, columns):
    detector = example(kind)
    detector.update([[1.0, 2.0, 3.0]])
    with pytest.raises(detectors.InputError, match="columns"):
        detector.resize(columns)


def test_bad_parameters_are_named(kind):
    algorithm = algorithm_class(kind)
    for name in algorithm.model_fields:
        with pytest.raises(detectors.ParameterError, match=name):
            detectors.create(kind, **{**algorithm.example, name: "nonsense"})


def test_it_is_not_offered_for_one_series(kind):
    assert kind not in detectors.types()
    with pytest.raises(detectors.ParameterError, match="not one series alone"):
        example(kind).algorithm.judge_whole(Batch(np.zeros(1, int), np.zeros(1, int), np.ones(1)))


def test_the_largest_state_fits_a_kafka_message(kind):
    assert 8 * example(kind).algorithm.state_width(MOST_SENSORS) < 880_000

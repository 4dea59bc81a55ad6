"""Both scorers, against published figures and against each other's plain definitions."""

import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors.scoring import PROFILES, nab, otsad
from tests.support.otsad_vectors import assert_close, cases, columns
from tests.support.shared import shared


@cache
def nab_windows():
    root, windows = shared("data/nab"), {}
    for name, spans in json.loads((root / "labels/combined_windows.json").read_text()).items():
        times = [line[:19] for line in (root / "data" / name).read_text().splitlines()[1:]]
        windows[name] = [tuple(times.index(str(datetime.fromisoformat(t))) for t in span) for span in spans]
    return windows


@pytest.mark.parametrize("detector", ["ARTime", "numenta", "contextOSE", "knncad"])
def test_nab_score_reproduces_the_published_figures(detector):
    root = shared("data/nab")
    expected = json.loads((root / "expected.json").read_text())
    corpus = {
        name: nab.Series(np.loadtxt(root / "reference_scores" / detector / f"{name}.gz", skiprows=1), windows)
        for name, windows in nab_windows().items()
    }
    lengths = [len(series.scores) for series in corpus.values()]
    assert (len(lengths), sum(lengths)) == (expected["series"], expected["rows"])
    assert sum(length - nab.probation(length) for length in lengths) == expected["scored_rows"]
    swept = nab.score(corpus)
    for profile, published in expected["detectors"][detector].items():
        assert PROFILES[profile] == tuple(expected["profiles"][profile][w] for w in ("w_tp", "w_fp", "w_fn"))
        fixed = nab.score(corpus, published["threshold"])[profile]
        assert fixed.raw == pytest.approx(published["raw"], abs=1e-9)
        assert fixed.normalised == pytest.approx(published["normalised"], abs=1e-9)
        assert fixed.raw_by_series == pytest.approx(published["raw_by_series"], abs=1e-9)
        assert fixed.detections_inside == published["detections_inside_windows"]
        assert fixed.detections_outside == published["detections_outside_windows"]
        assert (fixed.windows, fixed.swept, swept[profile].swept) == (expected["windows"], False, True)
        # The one published threshold that an exact sweep improves on.
        best = 30.645309 if (detector, profile) == ("numenta", "reward_low_FP_rate") else published["raw"]
        assert swept[profile].raw == pytest.approx(best, abs=1e-6)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), debounce=st.sampled_from([0, 0, 3]))
def test_the_sweep_finds_the_highest_of_the_best_thresholds(seed, debounce):
    random = np.random.default_rng(seed)
    corpus = {}
    for name in "ab":
        windows = np.sort(random.choice(60, 4, replace=False)).reshape(2, 2).tolist()
        corpus[name] = nab.Series((random.random(60) ** 6).round(1), windows, debounce)
    candidates = {nab.SILENT, *corpus["a"].scores[9:], *corpus["b"].scores[9:]}
    fixed = [nab.score(corpus, threshold) for threshold in candidates]
    for profile, swept in nab.score(corpus).items():
        best = max((round(result[profile].raw, 12), result[profile].threshold) for result in fixed)
        assert (round(swept.raw, 12), swept.threshold) == best


def test_debouncing_in_the_scorer_is_reduce_anomalies():
    flags, windows = np.random.default_rng(0).random(400) < 0.2, [(100, 130), (300, 300)]
    expected = nab.score({"a": nab.Series(detectors.reduce_anomalies(flags, 7), windows)}, 1)
    assert nab.score({"a": nab.Series(flags, windows, 7)}, 1) == expected
    by_time = nab.Series(flags, windows, timedelta(minutes=7), 60_000 * np.arange(400))
    assert nab.score({"a": by_time}, 1) == expected


def test_probation_neither_earns_nor_costs():
    result = nab.score({"a": nab.Series([1] * 15 + [0] * 85, [(2, 5), (10, 20)])}, 1)["standard"]
    assert (result.raw, result.windows, result.detections_inside, result.detections_outside) == (-1, 1, 0, 0)


@pytest.mark.parametrize(
    ("series", "problem"),
    [
        (nab.Series([0, 1.5], []), "from 0 to 1"),
        (nab.Series([0, np.nan], []), "from 0 to 1"),
        (nab.Series([0] * 9, [(5, 9)]), "5 to 9"),
        (nab.Series([0] * 9, [(5, 4)]), "5 to 4"),
        (nab.Series([0] * 9, [(1, 4), (4, 6)]), "1 to 4"),
        (nab.Series([0] * 9, [], timedelta(seconds=1)), "one time per score"),
    ],
)
def test_an_unusable_series_is_named(series, problem):
    with pytest.raises(detectors.InputError, match=f"pump: .*{problem}"):
        nab.score({"pump": series})


@cases("scorer")
def test_otsad_score_matches_the_package(case):
    truth, flags = columns(case["input"]).values()
    table, expected = columns(case["output"]), case["expected"]
    result = otsad.score(truth, flags)
    assert otsad.window_length(len(truth), int(truth.sum())) == expected["window_length"]
    limits = np.zeros((3, len(truth)))
    for (anchor, first, last), detection in zip(result.windows, result.first_detections, strict=True):
        limits[:, anchor] = first + 1, last + 1, -1 if detection is None else detection + 1
    np.testing.assert_array_equal(limits, [table["start.limit"], table["end.limit"], table["first.tp"]])
    np.testing.assert_array_equal(result.labels, table["label"])
    assert result.counts == {label: expected[label] for label in ("tp", "fp", "fn", "tn")}
    for profile, actual in result.profiles.items():
        name = profile.removeprefix("reward_")
        assert_close(actual.by_reading, table[f"{name}.score"])
        for figure, value in expected[name].items():
            assert_close(getattr(actual, figure), value)


def test_training_length_is_a_capped_share():
    assert [otsad.training_length(length) for length in (6, 1127, 5000, 22695)] == [0, 169, 750, 750]
    assert otsad.training_length(9000, share=0.1) == 500


def test_otsad_score_refuses_what_is_not_two_columns_of_marks():
    with pytest.raises(detectors.InputError, match="2 labels but 3 flags"):
        otsad.score([0, 1], [0, 1, 0])
    with pytest.raises(detectors.InputError, match="flags must be"):
        otsad.score([0, 1], [0, 0.5])

"""Every detector of otsad gives that package's numbers, however the series is fed to it."""

import zlib

import numpy as np

import detectors
from tests.support.otsad_vectors import assert_close, cases, columns

BAND = {"warmup": "n.train", "sigmas": "l"}
NAMES = {
    "pewma": {**BAND, "alpha": "alpha0", "beta": "beta"},
    "sd_ewma": {**BAND, "smoothing": "threshold"},
    "tssd_ewma": {**BAND, "smoothing": "threshold", "confirm": "m"},
    "knn": {
        "warmup": "n.train",
        "window": "l",
        "neighbours": "k",
        "threshold": "threshold",
        "hold_off": "reducefp",
    },
    "cad_ose": {
        "low": "min.value",
        "high": "max.value",
        "bits": "num.norm.value.bits",
        "rest": "rest.period",
        "max_context": "max.left.semicontexts",
        "max_active": "max.active.neurons",
        "threshold": "base.threshold",
    },
}


def translate(case):
    theirs = case["params"]
    params = {ours: theirs[name] for ours, name in NAMES[case["algorithm"]].items()}
    if case["variant"] != "any":
        params["variant"] = case["variant"]
    kind = {"ICAD": "knn-cad", "LDCD": "knn-ldcd", None: case["algorithm"].replace("_", "-")}
    return kind[theirs.get("ncm.type")], params


def random_chunks(case, values):
    random = np.random.default_rng(zlib.crc32(case["id"].encode()))
    return np.split(values, np.sort(random.integers(0, len(values) + 1, 40)))


def assert_matches(verdicts, expected):
    np.testing.assert_array_equal(verdicts.anomaly, expected["is.anomaly"] == 1)
    for theirs, ours in {"lcl": "lower", "ucl": "upper", "anomaly.score": "score"}.items():
        if theirs in expected:
            assert_close(getattr(verdicts, ours), expected[theirs])


@cases(*NAMES)
def test_the_whole_series_form_matches(case):
    kind, params = translate(case)
    assert_matches(detectors.detect(kind, columns(case["input"])["value"], **params), columns(case["output"]))


@cases(*NAMES)
def test_random_chunks_with_saving_between_them_match(case):
    kind, params = translate(case)
    detector, parts = detectors.create(kind, **params), []
    for chunk in random_chunks(case, columns(case["input"])["value"]):
        parts.append(detector.update(chunk))
        detector = detectors.restore(detector.to_bytes())
    verdicts = detectors.Verdicts(*map(np.concatenate, zip(*parts, strict=True)))
    expected = columns(case["output"])
    # A stream flags a shift when it is confirmed, so the last few flags are still to come.
    delay = params.get("confirm", 0)
    expected["is.anomaly"] = np.append(np.zeros(delay), expected["is.anomaly"])[: case["rows"]]
    assert_matches(verdicts, expected)
    np.testing.assert_array_equal(verdicts.lag, delay * verdicts.anomaly)


@cases("tssd_ewma")
def test_the_first_stage_is_sd_ewma(case):
    _, params = translate(case)
    del params["confirm"]
    flags = detectors.detect("sd-ewma", columns(case["input"])["value"], **params).anomaly
    np.testing.assert_array_equal(flags, columns(case["output"])["stage1"] == 1)


@cases("reduce_anomalies")
def test_reduce_anomalies_matches_whole_and_in_chunks(case):
    flags, window = columns(case["input"])["value"], case["params"]["windowLength"]
    expected = columns(case["output"])["is.anomaly"] == 1
    np.testing.assert_array_equal(detectors.reduce_anomalies(flags, window), expected)
    reducer = detectors.ReduceAnomalies(window)
    np.testing.assert_array_equal(
        np.concatenate([*map(reducer.update, random_chunks(case, flags))]), expected
    )

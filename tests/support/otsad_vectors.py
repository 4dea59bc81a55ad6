"""The outputs of the otsad package: all of ../shared's cases, or the few kept here when that is absent."""

import csv
import json

import numpy as np
import pytest

from tests.support.shared import ROOT, SHARED

_ALL = SHARED / "reference/otsad/vectors"
FOLDER = _ALL if _ALL.exists() else ROOT / "tests/detectors/otsad_vectors"


def cases(*algorithms):
    """Run the decorated test once for each `case` of these algorithms."""
    index = json.loads((FOLDER / "index.json").read_text())
    chosen = [case for case in index["cases"] if case["algorithm"] in algorithms]
    assert {case["algorithm"] for case in chosen} == set(algorithms)
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def columns(relative):
    with (FOLDER / relative).open(newline="") as file:
        table = zip(*csv.reader(file), strict=True)
        return {name: np.array(cells, str if name == "label" else float) for name, *cells in table}


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert (np.abs(actual - expected) <= 1e-9 * np.maximum(1, np.abs(expected))).all()

"""The exports of plant software, in which sensors used to merge."""

import json

import pytest

from processor.files.reader import FileOptions, read_file
from tests.support.shared import SHARED, shared

FOLDER = "reference/feeds/files"


def reference_files():
    listing = SHARED / FOLDER / "expected.json"
    return sorted(json.loads(listing.read_bytes())) if listing.exists() else [None]


@pytest.mark.parametrize("name", reference_files())
def test_reference_file(name):
    case = json.loads((shared(FOLDER) / "expected.json").read_bytes())[name]
    markers = tuple(float(option.removeprefix("--no-data=")) for option in case.get("options", ()))
    found = {}
    for readings in read_file(shared(FOLDER) / name, FileOptions(no_data=markers)):
        for series, time, value in readings:
            found.setdefault(series, []).append((time, value))
    if "any names" in case["config"]:
        found = dict(zip(case["series"], found.values(), strict=True))
    assert found.keys() == case["series"].keys()
    for series, expected in case["series"].items():
        assert len(found[series]) == expected.get("count", len(expected["values"]))
        assert found[series][: len(expected["values"])] == list(
            zip(expected["times_ms"], expected["values"], strict=True)
        )

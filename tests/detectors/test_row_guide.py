"""The guide's detector of rows takes one file and one line."""

import detectors
from detectors import registry
from tests.detectors import test_row_contract as contract
from tests.test_docs import ROOT, as_module


def test_it_is_listed_and_passes_the_shared_checks_once_registered(tmp_path, monkeypatch):
    module = as_module(ROOT / "docs/extending.md", tmp_path, monkeypatch)
    monkeypatch.setitem(registry._TYPES, "vote", f"{module}:Vote")
    assert "vote" in detectors.row_types()
    contract.test_flags_and_names_a_gross_fault_but_nothing_in_the_warmup("vote", 70, 66)
    contract.test_assets_in_one_batch_do_not_affect_each_other("vote")
    contract.test_sensors_may_join_leave_and_change_places("vote", [0, -1, 2])
    contract.test_it_is_not_offered_for_one_series("vote")

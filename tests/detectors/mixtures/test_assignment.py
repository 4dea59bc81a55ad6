import numpy as np
import pytest

from detectors import InputError
from detectors.mixtures import Clusterer, Component, Tracker
from tests.support import michalek_theory as theory
from tests.support.figures import assert_agree

VALUES = [-1.2, 0.8, -0.9, 0.1, 0.3]


def tracker(correlation=0.9, beam=16):
    return Tracker([Component(mean, 1, correlation) for mean in (-1, 1)], beam)


@pytest.mark.parametrize(
    ("correlation", "beam", "expected"),
    [
        (0, 16, [0.083173, 0.832018, 0.141851, 0.549834, 0.645656]),
        (0.9, 16, [0.083173, 0.981940, 0.020047, 0.808585, 0.795455]),
        (0.9, 1, [0.083173, 0.999923, 0.000618, 0.831451, 0.918735]),
    ],
)
def test_worked_example_of_known_components(correlation, beam, expected):
    assert tracker(correlation, beam).assign(VALUES).probabilities[:, 1] == pytest.approx(expected, abs=1e-6)


def test_worked_example_of_unknown_components():
    clusterer = Clusterer()
    labels, probabilities = clusterer.assign([0.1, -0.3, 6.2, 0.4, 5.7])
    assert labels.tolist() == [0, 0, 1, 0, 1]
    assert probabilities[-1, :3] == pytest.approx([0.002239, 0.895486, 0.102275], abs=1e-6)
    assert [(round(found.mean), found.weight) for found in clusterer.components] == [(0, 3), (6, 2)]


def test_accuracy():
    assert_agree(theory.assignment(series=15))


@pytest.mark.parametrize("make", [tracker, Clusterer])
def test_chunking_changes_nothing(make):
    stepwise = make()
    rows = [stepwise.assign(value).probabilities[0] for value in VALUES]
    np.testing.assert_array_equal(rows, make().assign(VALUES).probabilities)


def test_a_long_gap_makes_components_independent():
    apart = tracker().assign(VALUES, times=1000 * np.arange(5))
    assert apart.probabilities == pytest.approx(tracker(0).assign(VALUES).probabilities)


def test_two_readings_at_one_time_come_from_different_components():
    assert tracker().assign([-1.0, -0.8], times=[5, 5]).probabilities.sum(axis=1) == pytest.approx([1, 1])
    assert tracker(beam=1).assign([-1.0, -0.8], times=[5, 5]).labels.tolist() == [0, 1]


def test_time_running_backwards_is_refused():
    with pytest.raises(InputError, match="in order, but the one at index 2"):
        tracker().assign([0, 0, 0], times=[1, 3, 2])


def test_the_number_of_components_is_capped():
    assert set(Clusterer(max_components=2).assign([0, 0, 50, 50, -50, 1e300]).labels) == {0, 1}

"""A seeded sample of the paper's experiments. The paper's own faults are reproduced here and nowhere else.

The targets come from an independent implementation with 1,000 data sets. Tolerances are 3.5 standard errors.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers.geweke_tanizaki import from_a_poor_guess, run_cell, state_rms
from detectors import statespace
from detectors.statespace import log_normal

SHORT = {"sweeps": 700, "burn_in": 200}


@pytest.mark.parametrize(
    ("case", "rms", "delta", "tolerance", "acceptance"),
    [
        (("A", 0.5), 0.680, 0.458, 0.055, 0.622),
        (("B", 0.5), 0.910, 0.424, 0.055, 0.691),
        (("C", 0.5), 0.725, 0.786, 0.031, 0.532),
        (("C", 0.9), 0.689, 0.978, 0.0031, 0.481),
        (("D", 0.5), 0.553, 0.369, 0.055, 0.629),
    ],
)
def test_tables_1_to_4_with_proposal_i(case, rms, delta, tolerance, acceptance):
    cell = run_cell(case, 100, **SHORT)
    assert state_rms(cell.errors) == pytest.approx(rms, abs=0.029)
    assert cell.estimates.mean() == pytest.approx(delta, abs=tolerance)
    assert cell.acceptance == pytest.approx(acceptance, abs=0.04 if case[0] == "A" else 0.015)


@pytest.mark.parametrize(
    ("case", "proposal", "spread", "acceptance"),
    [
        (("B", 0.9), "II", 1, 0.278),
        (("B", 0.9), "II", 16, 0.095),
        (("B", 0.9), "III", 4, 0.189),
        (("B", 0.9), "IV", 1, 0.945),
        (("C", 0.9), "II", 1, 0.750),
        (("C", 0.9), "III", 4, 0.450),
    ],
)
def test_table_6(case, proposal, spread, acceptance):
    cell = run_cell(case, 100, proposal=proposal, spread=spread, sweeps=150, burn_in=100)
    assert cell.acceptance == pytest.approx(acceptance, abs=0.015)


def test_table_5_reports_chains_that_never_left_a_wrong_start():
    stuck = run_cell(("E",), 20, **SHORT)
    assert state_rms(stuck.errors) > 12
    assert stuck.estimates[:, 2].mean() < 3
    started_well = run_cell(("E",), 20, alter=from_a_poor_guess, **SHORT)
    assert state_rms(started_well.errors) < 2.6
    assert (abs(started_well.estimates.mean(axis=0) - [0.5, 25, 8]) < [0.045, 1.8, 0.56]).all()


def test_table_6_was_made_with_a_wrong_sign_in_the_smoothers_variance():
    def wrong_sign(model, values):
        delta, filtered = model.theta[0], statespace.kalman_filter(model, values).variance
        variance, predicted = filtered.copy(), delta**2 * filtered + 1
        for t in reversed(range(len(values))):
            variance[t] -= (filtered[t] * delta / predicted[t]) ** 2 * (variance[t + 1] - predicted[t])
        return {"guide": (statespace.kalman_smoother(model, values).mean, variance)}

    cell = run_cell(("C", 0.9), 100, proposal="III", spread=4, alter=wrong_sign, sweeps=100)
    assert cell.acceptance == pytest.approx(0.388, abs=0.015)


def test_table_1_was_made_with_a_first_state_that_ignores_the_second():
    # The first state lives in theta[1], where each sweep redraws it from its prior.
    def transition(previous, noise, t, theta):
        return math.sqrt(1 - theta[0] + theta[0] * (theta[1] if t == 1 else previous) ** 2) * noise

    def log_transition(state, previous, t, theta):
        return log_normal(state, 0.0, 1 - theta[0] + theta[0] * (theta[1] if t == 1 else previous) ** 2)

    def draw(path, values, theta):
        theta[1] = np.random.standard_normal()

    def faulty(model, values):
        changes = {"transition": transition, "log_transition": log_transition, "draw": draw}
        return {"model": replace(model, constants=(0.0,), **changes)}

    right, wrong = (
        run_cell(("A", 0.9), 100, sweeps=2500, burn_in=500, **fault).estimates.mean()
        for fault in ({}, {"alter": faulty})
    )
    assert right == pytest.approx(0.744, abs=0.055)
    # On the same data sets the difference is far more precise than either figure.
    assert right - wrong == pytest.approx(0.744 - 0.705, abs=0.025)

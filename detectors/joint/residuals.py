"""Each sensor's error given the others, under two models.

The *overall* model is one linear regression for the asset's whole history. The *local* one starts from the
nearest states in which the asset has run, and regresses what is left, also on the others' slow averages. It
copes with modes, curves and lags; the overall one sees drifts so slow that the local one would follow them.
"""

import math

import numpy as np

from detectors.joint import gaussian
from detectors.joint.centroids import find_gaps
from detectors.joint.sensors import is_code
from detectors.joint.state import (
    FAULTY,
    LOCAL,
    OVERALL,
    SMOOTH,
    TRUSTED,
    VALUE_GAP,
    Asset,
    Head,
    Work,
    inner,
)

_YOUTH = 240
_ERROR_ROWS = (16, 8)  # the lengths of the moving averages; the overall model's input is smooth already
_EVIDENCE_ROWS = 8
_FAR = 2.5  # standard units


@inner
def confidence(head: Head) -> float:
    """The factor on errors that allows for a young model's own."""
    return head.rows / (head.rows + _YOUTH)


@inner
def solve_overall(asset: Asset, work: Work, worst_status: int) -> tuple[float, int]:
    """The squared distance of the smoothed row in the sensors of at most that status, and their number."""
    n, count = len(asset.sensors), 0
    for j in range(n):
        work.used[j] = work.present[j] and asset.sensors[j].status <= worst_status
        count += work.used[j]
    asset.head.sweeps_left -= gaussian.select(asset.overall, work.used)
    distance = gaussian.solve(asset.overall, work.sample[SMOOTH * n :], work.overall)
    return distance * confidence(asset.head) ** 2, count


@inner
def overall_error(asset: Asset, work: Work, j: int) -> float:
    """After `solve_overall`, a sensor's error in its standard deviations."""
    pivot = asset.overall.swept[j, j]
    error = -work.overall[j] if pivot < 0 else work.sample[j] - work.overall[j]
    return confidence(asset.head) * error / math.sqrt(abs(pivot))


@inner
def overall_expected(asset: Asset, work: Work, j: int) -> float:
    sensor, pivot, solved = asset.sensors[j], asset.overall.swept[j, j], work.overall[j]
    value = work.sample[SMOOTH * len(asset.sensors) + j] - solved / pivot if pivot < 0 else solved
    return sensor.origin + sensor.unit * value


@inner
def solve_local(asset: Asset, work: Work) -> tuple[float, int]:
    """Find what each sensor should read given the trusted ones. Returns their squared distance and number."""
    n, count = len(asset.sensors), 0
    gaps = work.sample[VALUE_GAP * n : SMOOTH * n]
    for j in range(n):
        work.used[j] = work.present[j] and asset.sensors[j].status == TRUSTED
    find_gaps(asset, work, gaps)
    for j in range(n):
        work.used[j] &= not np.isnan(gaps[j])
        count += work.used[j]
    asset.head.sweeps_left -= gaussian.select(asset.local, work.used)
    distance = gaussian.solve(asset.local, gaps, work.local)
    for j in range(n):
        if work.used[j]:
            pull, precision = _without_own_past(asset, work, j)
            error = pull / precision
        else:
            error = gaps[j] - work.local[j]
        work.expected[j] = asset.sensors[j].origin + asset.sensors[j].unit * (work.sample[j] - error)
    return distance * confidence(asset.head) ** 2, count


@inner
def track_errors(asset: Asset, work: Work) -> float:
    """Solve both models and move each sensor's errors. Returns the row's overall distance per sensor."""
    n, sure = len(asset.sensors), confidence(asset.head)
    overall, in_overall = solve_overall(asset, work, FAULTY - 1)
    for j in range(n):
        if work.present[j]:
            error = overall_error(asset, work, j)
            rest = (overall - error**2 * work.used[j]) / max(in_overall, 1)
            _track(asset, work, j, OVERALL, error, rest, in_overall - work.used[j])

    local, in_local = solve_local(asset, work)
    blamed = False
    for j in range(n):
        sensor = asset.sensors[j]
        blamed |= sensor.status != TRUSTED
        if work.used[j]:
            pull, precision = _without_own_past(asset, work, j)
            error = sure * pull / math.sqrt(precision)
            own = error**2 - (sure * work.local[n + j]) ** 2 / asset.local.swept[n + j, n + j]
            _track(asset, work, j, LOCAL, error, (local - own) / (2 * in_local), in_local - 1)
            sensor.evidence += (own - sensor.evidence) / _EVIDENCE_ROWS
    if blamed:
        _track_blamed(asset, work, local / (2 * in_local + 2), in_local)
    return math.sqrt(overall / max(in_overall, 1)) if in_overall > 1 else 0.0


@inner
def _track_blamed(asset: Asset, work: Work, rest: float, others: int) -> None:
    """Search again with the blamed sensors, so that their errors mean what they meant before the alarm."""
    for j in range(len(asset.sensors)):
        work.used[j] = work.present[j]
    find_gaps(asset, work, work.gaps)
    for k in range(len(work.gaps)):
        if np.isnan(work.gaps[k]):
            work.gaps[k] = 0
    gaussian.solve(asset.local, work.gaps, work.spare)
    for j in range(len(asset.sensors)):
        if work.present[j] and asset.sensors[j].status != TRUSTED:
            error = confidence(asset.head) * (work.gaps[j] - work.spare[j])
            _track(asset, work, j, LOCAL, error / math.sqrt(abs(asset.local.swept[j, j])), rest, others)


@inner
def _without_own_past(asset: Asset, work: Work, j: int) -> tuple[float, float]:
    """A sensor's error times its precision, and that precision. Its own slow average would hide a drift."""
    swept, slow = asset.local.swept, len(asset.sensors) + j
    slope = swept[j, slow] / swept[slow, slow]
    return slope * work.local[slow] - work.local[j], max(slope * swept[j, slow] - swept[j, j], 1e-12)


@inner
def _track(asset: Asset, work: Work, j: int, model: int, error: float, rest: float, others: int) -> None:
    """An error counts for less when the `rest` do not fit either, or the sensor is far from its mean.

    The first is the conditional law of a multivariate t. The second leaves a sensor that merely spikes, and
    that the others never explained, to the detectors of one series.
    """
    sensor, level = asset.sensors[j], work.sample[SMOOTH * len(asset.sensors) + j]
    error /= math.sqrt((1 + max(rest, 0.0)) * (1 + (level / _FAR) ** 2))
    if is_code(sensor) or not others or not np.isfinite(error):
        error = 0.0
    sensor.errors[model] += (error - sensor.errors[model]) / _ERROR_ROWS[model]

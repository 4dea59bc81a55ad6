"""The steps by which `joint` judges each row."""

import math

import numpy as np

from detectors.algorithm import NEW_NORMAL, SUSTAINED
from detectors.calibrated import rarity_score
from detectors.compiled import Floats, kernel
from detectors.joint import alarms
from detectors.joint.alarms import HOLD_OFF, LONGEST_UPSET, NOBODY, SETTLING_ROWS
from detectors.joint.learning import fill_in, learn_row, refit
from detectors.joint.residuals import overall_expected, solve_local, solve_overall, track_errors
from detectors.joint.sensors import follow, is_glitch, is_ready, observe, standard
from detectors.joint.state import (
    DISTANCE,
    FAULTY,
    LEAST_VARIANCE,
    LOCAL,
    OVERALL,
    SLOW,
    SMOOTH,
    STATISTICS,
    TRUSTED,
    Asset,
    Work,
    asset_in,
    inner,
)
from detectors.joint.tails import USUAL_SCALE, learn_peaks, set_limits
from detectors.rows import RowBatch, RowVerdicts

FAULT, UPSET = 1, 2
_FIRST_PEAK_ROW = 64
_REFIT_ROWS = 32
_ERROR_WEIGHT = 1 / 3  # in the score, against the distance


@kernel
def walk(
    warmup: int, run_lengths: Floats, states: Floats, batch: RowBatch, work: Work, out: RowVerdicts
) -> None:
    for i in range(len(run_lengths)):
        asset = asset_in(states[batch.assets[i]], batch.values.shape[1])
        _judge(asset, work, warmup, run_lengths[i], batch.values[i], out, i)


@inner
def _judge(
    asset: Asset, work: Work, warmup: int, run_length: float, values: Floats, out: RowVerdicts, i: int
) -> None:
    head = asset.head
    if not _read(asset, work, values):
        _report_open_alarms(asset, work, out, i)
        return
    work.statistics[DISTANCE] = track_errors(asset, work)
    set_limits(asset, work, run_length)
    _find_largest_errors(asset, work)
    if head.rows > warmup:
        out.score[i] = _score(asset, work)
        _decide(asset, work, values, out, i)
    if head.rows > _FIRST_PEAK_ROW:
        learn_peaks(asset, work, run_length)
    fill_in(asset, work, values)
    if not alarms.in_upset(asset):
        learn_row(asset, work)


@inner
def _read(asset: Asset, work: Work, values: Floats) -> bool:
    """Take in a row, unless it has too few values to compare."""
    head, n, known = asset.head, len(values), 0
    for j in range(n):
        known += not np.isnan(values[j])
        work.present[j] = False
    if known < 2:
        return False
    if head.rows % _REFIT_ROWS == 0 or head.sweeps_left <= 0:  # rounding errors grow with each sweep
        refit(asset, work)
    head.rows += 1
    for j in range(n):
        sensor, value = asset.sensors[j], values[j]
        if not np.isnan(value):
            if observe(sensor, value):
                head.settled_at = head.rows + SETTLING_ROWS
            if sensor.status != FAULTY:
                follow(sensor, value)
            work.present[j] = is_ready(sensor, head)
        work.sample[j] = standard(sensor, sensor.smooth if is_glitch(sensor) else sensor.last)
        work.sample[SLOW * n + j] = standard(sensor, sensor.slow)
        work.sample[SMOOTH * n + j] = standard(sensor, sensor.smooth)
    return True


@inner
def _find_largest_errors(asset: Asset, work: Work) -> None:
    head = asset.head
    work.statistics[LOCAL] = work.statistics[OVERALL] = 0
    for j in range(len(asset.sensors)):
        sensor = asset.sensors[j]
        if head.upset_rows >= LONGEST_UPSET and sensor.status == TRUSTED:
            sensor.errors[OVERALL] = 0  # that model has yet to learn the new way of running
        sensor.excess, unusual = 0, False
        for k in (LOCAL, OVERALL):
            error = abs(sensor.errors[k]) if work.present[j] else 0.0
            sensor.excess = max(sensor.excess, error / max(work.limits[k], 1e-9))
            unusual |= error > asset.tails[k].usual
            # The start of a fault counts as a peak, or an asset that often alarms would never learn so.
            if sensor.status != FAULTY or sensor.alarm_rows < LONGEST_UPSET:
                work.statistics[k] = max(work.statistics[k], error)
        sensor.onset = min(sensor.onset + 1, alarms.LONGEST_FAULT) if unusual else 0
    head.upset_onset = head.upset_onset + 1 if work.statistics[DISTANCE] > asset.tails[DISTANCE].usual else 0


@inner
def _score(asset: Asset, work: Work) -> float:
    """The rarity that the largest statistic would have on a typical asset, so that assets can be compared."""
    largest = 1e-9
    for k in range(STATISTICS):
        largest = max(
            largest, work.statistics[k] / asset.tails[k].usual * (1.0 if k == DISTANCE else _ERROR_WEIGHT)
        )
    return rarity_score(math.log(256) + math.log(largest) / USUAL_SCALE)


@inner
def _decide(asset: Asset, work: Work, values: Floats, out: RowVerdicts, i: int) -> None:
    head = asset.head
    was_open = alarms.in_upset(asset)
    for j in range(len(values)):
        was_open |= asset.sensors[j].status != TRUSTED
    culprit, accepted = alarms.follow_faults(asset, work)
    accepted |= alarms.follow_upset(asset, work)
    if culprit == NOBODY:
        culprit = alarms.open_alarm(asset, work)
    if culprit != NOBODY:
        head.queued = 0
        solve_overall(asset, work, TRUSTED)
        solve_local(asset, work)
    for j in range(len(values)):
        sensor = asset.sensors[j]
        # The local model may have followed a drift that only the overall one sees.
        drifted = (
            sensor.status == FAULTY
            and sensor.excess > 1
            and abs(sensor.errors[LOCAL]) < work.limits[LOCAL] / 2
        )
        if drifted or not np.isfinite(work.expected[j]):
            work.expected[j] = overall_expected(asset, work, j)
        if j == culprit and sensor.status == FAULTY:
            sensor.smooth = sensor.slow = work.expected[j]
        if is_ready(sensor, head) or sensor.status != TRUSTED:
            out.expected[i, j] = work.expected[j]
        elif sensor.code_count == 1:
            out.expected[i, j] = sensor.last
    out.anomaly[i] = culprit != NOBODY and not (was_open and head.rows < head.hold_off_until)
    if not _report_open_alarms(asset, work, out, i) and accepted:
        out.reason[i] = NEW_NORMAL
    if out.anomaly[i]:
        head.hold_off_until = head.rows + HOLD_OFF
        _explain(asset, work, values[culprit], culprit, out, i)


@inner
def _report_open_alarms(asset: Asset, work: Work, out: RowVerdicts, i: int) -> bool:
    """Share out the blame, if there is any."""
    total = 0.0
    for j in range(len(asset.sensors)):
        if asset.sensors[j].status != TRUSTED and (work.present[j] or not out.anomaly[i]):
            out.blame[i, j] = asset.sensors[j].share
            total += out.blame[i, j]
    if total > 0:
        out.reason[i] = SUSTAINED
        for j in range(len(asset.sensors)):
            out.blame[i, j] /= total
    return total > 0


@inner
def _explain(asset: Asset, work: Work, value: float, culprit: int, out: RowVerdicts, i: int) -> None:
    sensor, slopes = asset.sensors[culprit], asset.overall.swept[culprit]
    out.reason[i] = FAULT if sensor.status == FAULTY else UPSET
    onset = sensor.onset if sensor.status == FAULTY else asset.head.upset_onset
    out.lag[i] = max(onset - 1, 0)
    error = standard(sensor, value) - standard(sensor, work.expected[culprit])
    out.deviation[i] = error / math.sqrt(max(asset.local.swept[culprit, culprit], LEAST_VARIANCE))
    for place in range(out.given.shape[1]):
        steepest = 0.1  # standard units; a weaker relation is not worth naming
        for j in range(len(slopes)):
            if asset.overall.swept[j, j] < 0 and j != out.given[i, 0] and abs(slopes[j]) > steepest:
                steepest, out.given[i, place] = abs(slopes[j]), j

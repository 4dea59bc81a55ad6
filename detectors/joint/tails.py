"""The limit of each statistic, from the peaks that it has reached before on the same asset.

Rows are cut into blocks, which grow with the asset's age. The limit extends a tail through two
quantiles of the blocks' peaks: a power law for the distance, and an exponential for the errors, which are
damped. The highest fifth of the peaks play no part, so past faults do not raise it.
"""

import math

from detectors.joint.state import (
    BLOCKS,
    DISTANCE,
    LOCAL,
    OVERALL,
    STATISTICS,
    YOUTH,
    Asset,
    Head,
    Tail,
    Work,
    inner,
)

_FIRST_BLOCK = 8
_BLOCKS_PER_RUN = 20
_WAIT = 64  # rows before a peak counts, so that a growing fault does not raise its own limit
_LEAST_PEAK = 0.5
_STEEPEST = 0.5
USUAL_SCALE = 0.2
_TRUST = 0.3  # in the asset's own scale, against the usual one
_HIGH = 0.8
_ERROR_MARGIN = 6  # errors wander, and so come back sooner than their peaks suggest
_LEAST_YOUNG_LIMIT = 3.5  # five standard deviations, before damping; a short record can be quiet by chance
_RECORD = 5  # the logarithm of a number of peaks


@inner
def set_limits(asset: Asset, work: Work, run_length: float) -> None:
    peaks = max(run_length / _block_length(asset.head) * (1 - _HIGH), 1.0)
    rarity = math.log(_ERROR_MARGIN * peaks)
    local, overall, distance = asset.tails[LOCAL], asset.tails[OVERALL], asset.tails[DISTANCE]
    # The local model fits best, so far beyond the record its tail is lighter.
    work.limits[LOCAL] = local.high * (1 + local.scale * min(rarity, (rarity + _RECORD) / 2))
    work.limits[OVERALL] = overall.high * (1 + overall.scale * rarity)
    if asset.head.maturity < YOUTH:
        for k in (LOCAL, OVERALL):
            work.limits[k] = max(work.limits[k], _LEAST_YOUNG_LIMIT)
    work.limits[DISTANCE] = distance.high * peaks**distance.scale


@inner
def learn_peaks(asset: Asset, work: Work, run_length: float) -> None:
    head, length = asset.head, _block_length(asset.head)
    for k in range(STATISTICS):
        asset.tails[k].peak = max(asset.tails[k].peak, work.statistics[k])
    head.block_rows += 1
    if head.block_rows < length:
        return
    head.block_rows = 0
    head.blocks += 1
    full, doubles = head.blocks == BLOCKS, 2 * length * _BLOCKS_PER_RUN <= run_length
    for k in range(STATISTICS):
        tail = asset.tails[k]
        tail.peaks[head.blocks - 1], tail.peak = tail.peak, 0
        _fit(tail, work, head.blocks - min(math.ceil(_WAIT / length), head.blocks // 4))
        if full and doubles:
            for i in range(BLOCKS // 2):
                tail.peaks[i] = max(tail.peaks[2 * i], tail.peaks[2 * i + 1])
        elif full:
            for i in range(BLOCKS - 1):
                tail.peaks[i] = tail.peaks[i + 1]
    if full:
        head.blocks = BLOCKS // 2 if doubles else BLOCKS - 1
        head.block_doublings += doubles


@inner
def _block_length(head: Head) -> int:
    return _FIRST_BLOCK << head.block_doublings


@inner
def _fit(tail: Tail, work: Work, blocks: int) -> None:
    ranked = work.distances
    for i in range(blocks):
        place = i
        while place and ranked[place - 1] > tail.peaks[i]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = tail.peaks[i]
    tail.usual = max(ranked[blocks // 2], _LEAST_PEAK)
    tail.high = max(ranked[int(_HIGH * blocks)], _LEAST_PEAK)
    measured = math.log(tail.high / tail.usual) / math.log(0.5 / (1 - _HIGH))
    tail.scale = min(USUAL_SCALE + _TRUST * (measured - USUAL_SCALE), _STEEPEST)

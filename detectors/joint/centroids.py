"""The states in which an asset has run, as centroids of its past rows."""

import math

import numpy as np

from detectors.joint.state import CENTROIDS, Asset, Singles, Work, inner

_SLOW_WEIGHT = 0.3
_LARGEST_COUNT = 1e6


@inner
def find_gaps(asset: Asset, work: Work, gaps: Singles) -> None:
    """The row less the mean of the two centroids nearest in the sensors used; NaN where neither has one."""
    _weigh(work)
    _measure(asset, work, work.sample)
    first = _nearest(asset, work, CENTROIDS)
    second = _nearest(asset, work, first)
    for j in range(len(gaps)):
        one, other = asset.centroids[j, first], asset.centroids[j, second]
        gaps[j] = work.sample[j] - (other if np.isnan(one) else one if np.isnan(other) else (one + other) / 2)


@inner
def remember(asset: Asset, work: Work, sample: Singles) -> None:
    """Merge a sample into its nearest centroid, unless merging two others to make room for it costs less."""
    head, counts = asset.head, asset.counts
    if head.centroids < CENTROIDS:
        place = head.centroids
        head.centroids += 1
    else:
        _weigh(work)
        _measure(asset, work, sample)
        nearest = _nearest(asset, work, CENTROIDS)
        cost = _cost(work.distances[nearest], counts[nearest], np.float32(1))
        place = head.samples % CENTROIDS
        for j in range(len(work.spare)):
            work.spare[j] = asset.centroids[j, place]
        _measure(asset, work, work.spare)
        neighbour = _nearest(asset, work, place)
        if cost <= _cost(work.distances[neighbour], counts[neighbour], counts[place]):
            _merge(asset, nearest, sample, np.float32(1))
            return
        _merge(asset, neighbour, work.spare, counts[place])
    counts[place] = 1
    for j in range(len(asset.centroids)):
        asset.centroids[j, place] = sample[j]


@inner
def _cost(distance: float, count: np.float32, other_count: np.float32) -> float:
    """Ward's cost of a merger, but with the root of the sizes, which keeps more of the rare states."""
    return distance**2 * math.sqrt(count * other_count / (count + other_count))


@inner
def _merge(asset: Asset, place: int, point: Singles, count: np.float32) -> None:
    share = count / (asset.counts[place] + count)
    asset.counts[place] = min(asset.counts[place] + count, _LARGEST_COUNT)
    for j in range(len(asset.centroids)):
        centre = asset.centroids[j, place]
        if not np.isnan(point[j]):
            asset.centroids[j, place] = point[j] if np.isnan(centre) else centre + share * (point[j] - centre)


@inner
def _weigh(work: Work) -> None:
    n = len(work.used)
    for j in range(n):
        work.weights[j], work.weights[n + j] = work.used[j], work.used[j] * _SLOW_WEIGHT


@inner
def _measure(asset: Asset, work: Work, point: Singles) -> None:
    """Manhattan distances, by which one wrong sensor draws the search least."""
    distances = work.distances
    for place in range(CENTROIDS):
        distances[place] = 0
    for j in range(len(asset.centroids)):
        centres, value, weight = asset.centroids[j], point[j], work.weights[j]
        if weight > 0:
            for place in range(len(centres)):
                gap = abs(value - centres[place]) * weight
                distances[place] += gap if gap == gap else np.float32(0)


@inner
def _nearest(asset: Asset, work: Work, excluded: int) -> int:
    best, least = 0, np.float32(np.inf)
    for place in range(asset.head.centroids):
        if work.distances[place] < least and place != excluded:
            best, least = place, work.distances[place]
    return best

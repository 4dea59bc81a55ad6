"""The points of many charts, kept in bounded memory."""

import numpy as np

from detectors.downsample import POINT, STRETCHES, Points, downsample

_FEWEST_STRETCHES = 32


class PointStore:
    """Collects points by track, and thins them so that all tracks together fill about `stretches`."""

    def __init__(self, stretches: int) -> None:
        self._stretches, self._tracks, self._added = stretches, 1, 0
        self._points: list[Points] = [np.zeros(0, POINT)]

    def add(self, points: Points, tracks: int) -> None:
        """`tracks` is how many there are by now."""
        self._points.append(points)
        self._tracks, self._added = tracks, self._added + len(points)
        if self._added > len(self._points[0]) + 100_000:
            self._thin()

    def by_track(self, tracks: int) -> list[Points]:
        points = self._thin()
        return np.split(points, np.searchsorted(points["track"], np.arange(1, tracks)))

    def _thin(self) -> Points:
        points = np.concatenate(self._points)
        self._points.clear()
        stretches = min(STRETCHES, max(_FEWEST_STRETCHES, self._stretches // self._tracks))
        self._points.append(downsample(points[np.argsort(points["track"], kind="stable")], stretches))
        self._added = 0
        return self._points[0]

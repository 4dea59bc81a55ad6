"""Arrays whose rows are handed out and taken back as series come and go."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import Ints


class RowPool:
    def __init__(self) -> None:
        self.size = 0
        """One more than the highest row ever handed out."""
        self._free: list[int] = []

    def take(self, count: int) -> Ints:
        reused = [self._free.pop() for _ in range(min(count, len(self._free)))]
        start, self.size = self.size, self.size + count - len(reused)
        return np.concatenate([np.array(reused, np.int64), np.arange(start, self.size)])

    def give_back(self, rows: Ints) -> None:
        self._free.extend(rows.tolist())


def grown(array: NDArray[Any], rows: int, fill: int = 0) -> NDArray[Any]:
    """The array, with room for at least that many rows."""
    if rows <= len(array):
        return array
    # Untouched zero pages cost no memory, so doubling wastes none.
    larger = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    if fill:
        larger[len(array) :] = fill
    return larger

"""Whether the worker is making progress."""

import time
from collections.abc import Callable


class Health:
    """Each duty reports in when it has done some work, or has found that there is none to do."""

    def __init__(self, stall_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.stall_seconds = stall_seconds
        self._clock = clock
        self._beats: dict[str, float] = {}
        self._excused = self._watched = clock()

    def beat(self, duty: str) -> None:
        self._beats[duty] = self._clock()

    def expect(self, duty: str) -> None:
        """Start the clock on a duty, unless it is running."""
        self._beats.setdefault(duty, self._clock())

    def release(self, duty: str) -> None:
        self._beats.pop(duty, None)

    def excuse(self) -> None:
        """The cluster does not answer, which restarting the worker would not mend."""
        self._excused = self._clock()

    def stalled(self) -> str | None:
        """What has made no progress for too long, if anything."""
        duty, last = min(self._beats.copy().items(), key=lambda beat: beat[1], default=("", self._clock()))
        silent = self._clock() - last
        return f"{duty} has made no progress for {silent:.0f} s" if silent > self.stall_seconds else None

    def hopeless(self) -> str | None:
        """As `stalled`, if only a restart can help. Call it every second."""
        now = self._clock()
        if now - self._watched > 5:  # the whole process was frozen
            self._excused = now
        self._watched = now
        return self.stalled() if now - self._excused > self.stall_seconds else None

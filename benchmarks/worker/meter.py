"""CPU time and memory of a process and all its descendants."""

import resource
import subprocess
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil


class Meter:
    """Counts from the moment that it is made."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process, self._root = process, psutil.Process(process.pid)
        self._before, self._threads_before = self._spent(), self._threads()

    def cpu_seconds(self) -> float:
        return self._spent() - self._before

    def thread_seconds(self) -> dict[str, float]:
        """By the system's name for the thread, of those that still live."""
        return {
            name: round(spent, 2) for name, spent in (self._threads() - self._threads_before).most_common()
        }

    def megabytes(self) -> float:
        return sum(process.memory_info().rss for process in self._tree()) / 1e6

    def stop(self) -> float:
        """Send SIGTERM. Returns the CPU seconds up to the exit, so with the last checkpoint."""
        reaped = _reaped_seconds()
        self._process.terminate()
        self._process.wait(300)
        return _reaped_seconds() - reaped - self._before

    def _tree(self) -> list[psutil.Process]:
        return [self._root, *self._root.children(recursive=True)]

    def _spent(self) -> float:
        # User and system time, its own and that of the children it has reaped.
        return sum(sum(process.cpu_times()[:4]) for process in self._tree())

    def _threads(self) -> Counter[str]:
        seconds: Counter[str] = Counter()
        for thread in self._root.threads():
            with suppress(OSError):
                name = (
                    Path(f"/proc/{self._root.pid}/task/{thread.id}/comm").read_text().rstrip("-0123456789\n")
                )
                seconds["main" if thread.id == self._root.pid else name] += (
                    thread.user_time + thread.system_time
                )
        return seconds


def _reaped_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime

"""How much memory the series' states may take."""

import os
from contextlib import suppress
from pathlib import Path

from processor.config.model import Worker

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_budget(limits: Worker) -> int:
    """In bytes. The default leaves half for the interpreter, the Kafka clients, RocksDB and the console."""
    if limits.memory_mb is not None:
        return limits.memory_mb * 2**20
    available = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # no such hierarchy, or the word "max"
            available.append(int(Path(path).read_text()))
    return min(available) // 2

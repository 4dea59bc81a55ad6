"""Where a worker spends its time, by py-spy."""

import re
import shutil
import signal
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.worker.lab import BUILD, Lab, say

PY_SPY = shutil.which("py-spy", path=Path(sys.executable).parent) or shutil.which("py-spy")
_TOP = 14


@contextmanager
def profiled(lab: Lab, part: str, pid: int) -> Iterator[None]:
    """With `--profile`, prints a summary and leaves the stacks in build/profiles/."""
    if not lab.profile:
        yield
        return
    stacks = BUILD / "profiles" / f"{part}.txt"
    stacks.parent.mkdir(exist_ok=True)
    stacks.unlink(missing_ok=True)
    command = [PY_SPY, "record", "--pid", str(pid), "--output", stacks, "--format", "raw", "--rate", "200"]
    spy = subprocess.Popen([*command, "--threads", "--nolineno", "--nonblocking"], stdout=subprocess.DEVNULL)
    try:
        yield
    finally:
        spy.send_signal(signal.SIGINT)
        spy.wait()
    say(
        f"\nProfile of {part}\n{summary(stacks.read_text())}"
        if stacks.exists()
        else "py-spy wrote no profile"
    )


def summary(stacks: str) -> str:
    """For each thread, its share of the samples and the functions that they fell in."""
    own, within = defaultdict(Counter), defaultdict(Counter)
    for line in stacks.splitlines():
        stack, _, count = line.rpartition(" ")
        thread, *frames = stack.split(";")
        thread = re.sub(r"^thread \(\w+\): ", "", thread)
        own[thread][frames[-1] if frames else "outside Python"] += int(count)
        within[thread].update(dict.fromkeys(frames, int(count)))
    total, lines = sum(counts.total() for counts in own.values()), []
    for thread, counts in sorted(own.items(), key=lambda item: -item[1].total()):
        lines.append(f"{counts.total() / total:6.1%} {thread}")
        for frame, count in counts.most_common(_TOP):
            if count >= 0.005 * total:
                lines.append(
                    f"  {count / total:6.1%} ({within[thread][frame] / total:5.1%} with its calls) {frame}"
                )
    return "\n".join(lines)

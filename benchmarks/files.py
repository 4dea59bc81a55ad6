"""`tocsin replay` on a million rows and on ten million: time should grow in step, and memory not at all."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from processor.reports.writer import CsvWriter, number_cells, text_cells, time_cells

FOLDER = Path("build/files")
SIZES = (1_000_000, 10_000_000)
SERIES, BLOCK = 100, 100_000
# Start-up is the same for both sizes, so a linear reader stays below ten.
MOST_TIME_RATIO, MOST_MEMORY_RATIO = 11, 1.25


def write_plant(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    names = [f"line{number % 4}/pump{number}/temp" for number in range(SERIES)]
    with path.open("w") as stream:
        writer = CsvWriter(stream, ["tag", "time", "value"])
        for start in range(0, rows, BLOCK):
            second, series = np.divmod(np.arange(start, start + BLOCK), SERIES)
            values = rng.normal(70, 1, BLOCK) + 20 * (rng.random(BLOCK) < 1e-4)
            times = 1_772_438_400_000 + 1000 * second
            writer.write(text_cells(names, series), time_cells(times), number_cells(values.round(3)))


def measure(path: Path, *options: str) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of one replay."""
    command = [sys.executable, "-m", "processor", "replay", str(path), "--detector", "pewma", *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> int:
    FOLDER.mkdir(parents=True, exist_ok=True)
    report = FOLDER / "report.html"
    warm, small, large = paths = [FOLDER / f"{rows}.csv" for rows in (BLOCK, *SIZES)]
    for path in paths:
        write_plant(path, int(path.stem))
    measure(warm)  # compiles the kernels
    print(
        "| Output | 1 million rows | 10 million rows | Time ratio | Memory ratio |",
        "| --- " * 5 + "|",
        sep="\n",
    )
    passed = True
    for name, options in (
        ("alerts", ()),
        ("scores and report", ("--scores", os.devnull, "--report", str(report))),
    ):
        (time, memory), (long_time, long_memory) = measure(small, *options), measure(large, *options)
        print(
            f"| {name} | {time:.1f} s, {memory:.0f} MB | {long_time:.1f} s, {long_memory:.0f} MB "
            f"| {long_time / time:.1f} | {long_memory / memory:.2f} |"
        )
        passed &= long_time / time <= MOST_TIME_RATIO and long_memory / memory <= MOST_MEMORY_RATIO
    print(f"The report of ten million rows has {report.stat().st_size / 1e6:.1f} MB.")
    for path in paths:
        path.unlink()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

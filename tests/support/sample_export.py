"""Writes the tutorial's export: `python -m tests.support.sample_export`."""

from datetime import datetime, timedelta

import numpy as np
from scipy.signal import lfilter

from tests.support.shared import ROOT

START, STEP = datetime(2026, 3, 2, 6), timedelta(seconds=5)
ROWS = 2880


def columns():
    """Each tag's values and decimals. The flow drops at 08:30, and the bearing warms from 09:35."""
    random, minutes = np.random.default_rng(0), np.arange(ROWS) / 12

    def noise(size):
        return random.normal(0, size, ROWS)

    turn = 2 * np.pi * minutes / 75
    load = np.tanh(0.4 * np.sin(3.3 * turn) + 0.7 * np.cos(turn + 2) + lfilter([1], [1, -0.98], noise(0.03)))
    blocked = (minutes >= 150) & (minutes < 165)
    dry = np.clip((minutes - 215) / 3, 0, 1)
    return {
        "line1/pump/flow": (118 + noise(1.2) - 20 * blocked, 1),
        "line1/pump/pressure": (6.2 + noise(0.04), 2),
        "line1/fan/speed": (1100 + 350 * load + noise(4), 0),
        "line1/fan/current": (22 + 9 * load + noise(0.15), 1),
        "line1/fan/air_flow": (5.4 + 1.9 * load + noise(0.03), 2),
        "line1/fan/bearing_temp": (68 + 16 * load + noise(0.25) + 9 * dry, 1),
    }


def main():
    tags = columns()
    lines = [",".join(["time", *tags])]
    for row in range(ROWS):
        cells = (f"{values[row]:.{decimals}f}" for values, decimals in tags.values())
        lines.append(",".join([str(START + row * STEP), *cells]))
    (ROOT / "examples/line1.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()

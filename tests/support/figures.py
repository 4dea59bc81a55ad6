"""Measured figures beside what they should be. Tests assert a quick sample; benchmarks print them all."""

import math
from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    name: str
    ours: float
    error: float = 0.0
    """One standard error of `ours`."""
    expected: float | None = None
    """None for a figure that is only reported."""
    tolerance: float = 0.0

    @property
    def agrees(self):
        return self.expected is None or abs(self.ours - self.expected) <= self.tolerance


def mean_of(name, samples, expected=None, expected_error=0.0):
    """A simulated mean, which must lie within four combined standard errors."""
    error = np.std(samples) / math.sqrt(len(samples))
    return Figure(name, float(np.mean(samples)), error, expected, 4 * math.hypot(error, expected_error))


def within(figure, low, high):
    return figure._replace(expected=(low + high) / 2, tolerance=(high - low) / 2)


def assert_agree(figures):
    figures = list(figures)
    assert any(figure.expected is not None for figure in figures)
    assert not (misses := [figure for figure in figures if not figure.agrees]), misses


def print_tables(tables):
    """Print each titled table in Markdown, and fail at the end if any figure missed."""
    misses = 0
    for title, figures in tables.items():
        print(f"\n## {title}\n\n| Figure | Ours | Expected | |\n| --- | --- | --- | --- |")
        for figure in figures:
            ours = f"{figure.ours:.4g} ± {figure.error:.2g}" if figure.error else f"{figure.ours:.7g}"
            expected = "" if figure.expected is None else f"{figure.expected:.7g} ± {figure.tolerance:.2g}"
            print(f"| {figure.name} | {ours} | {expected} | {'' if figure.agrees else 'MISS'} |", flush=True)
            misses += not figure.agrees
    if misses:
        raise SystemExit(f"{misses} figures missed")

"""The constants of `auto` that were fitted to data. docs/auto.md says to which."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Not parameters: only `benchmarks.auto` varies them, to measure how much the fitting flatters."""

    base_rarity: float = 4.0
    """With the next four, it is the rarity of a value that just reaches the bar."""
    age_weight: float = 0.4
    """Times the logarithm of the readings remembered."""
    window_cost: float = 0.2
    """Times the logarithm of the view's window. Slow views set small records whenever a process wanders."""
    median_bonus: float = 0.3
    noise_cost: float = 0.3
    wary_cost: float = 2.0
    """The rarity that a value loses if it is strange only once the suspect peaks are left out."""
    restless_cost: float = 3.0
    """Times the series' restlessness, it is added to that loss."""

    range_margin: float = 0.02
    """Added to a tail's scale, as a share of the view's usual range."""
    jump_margin: float = 0.003
    """Likewise, as a share of the largest forecast error that is routine."""
    quantum_floor: float = 0.25
    """The least scale, in steps of the sensor's resolution."""
    pattern_floor: float = 1.0
    """The least scale of a pattern's distance, in routine jumps that come one reading early or late."""

    heaviness: float = 1.5
    """Turns the peaks' spread, where it is wider than a Gaussian's, into a tail's shape."""
    doubt: float = 0.4
    """Divided by the number of independent peaks, it is added to a tail's shape."""
    pattern_shape: float = 0.2
    """Added to the shape of a pattern's distance, which has a heavy tail in any series that wanders."""

    swing_floor: float = 0.15
    """The least scale of a series that seldom turns, in usual swings times the logarithm of their length."""

    routine_scale: float = 0.15
    """The least scale of departures from routine, in widths of what is usual at that hour."""
    routine_heaviness: float = 1.0
    """Times the departure that one day in five reaches, it is added to their tail's shape."""
    routine_persistence: float = 1.5
    """Times the logarithm of the hours that a clear departure has lasted, it is added to its rarity."""

"""What `auto` watches, and how a series' row is laid out."""

from typing import Any, TypeAlias

import numpy as np

from detectors.calibrated import PACE_WIDTH

# The reasons for a flag. Stored alarms and library users see these numbers.
SPIKE, SHIFT, NOISE, PATTERN = range(1, 5)

# A view is one number per reading for which larger is stranger. A statistic that can be too high or too
# low is two neighbouring views, the second being the negative of the first.
VALUE, MEDIAN_7, MEAN_16, MEDIAN_31, MEAN_64, MEAN_256, NOISE_64 = range(0, 14, 2)
NOISE_16, SURPRISE, FINE_PATTERN, COARSE_PATTERN = range(14, 18)
TWO_SIDED, VIEWS = 14, 18

WINDOW = np.array([1, 1, 7, 7, 16, 16, 31, 31, 64, 64, 256, 256, 64, 64, 16, 1, 16, 128])
"""How many readings each view sums up."""
REASON = np.array([SPIKE] * 2 + [SHIFT] * 10 + [NOISE] * 3 + [SPIKE] + [PATTERN] * 2)
IS_MEDIAN = np.isin(np.arange(VIEWS), [MEDIAN_7, MEDIAN_7 + 1, MEDIAN_31, MEDIAN_31 + 1])

ABSENT = -1e300
"""The value of a view that was not computed for this reading: below any real one."""
UNFITTED = 1e300
"""The usual peak of a view that has too few peaks to be judged: above any real one."""

# Each view has two tails: one fitted to all its past, one that leaves out what may have been a fault.
PLAIN, WARY = range(2)

FILTERS = 11
HISTORY = 512
RECENT = 64
COARSENESS = 8
BLOCKS = 32

# Every field is float64, so that the row is an ordinary one to whoever stores it.
LAYOUT = np.dtype(
    [
        ("pace", "f8", PACE_WIDTH),
        ("seen", "f8"),
        ("last_flag", "f8"),
        ("last_flag_rarity", "f8"),
        # forecast.py
        ("best_filter", "f8"),
        ("outlier_side", "f8"),
        ("level", "f8", FILTERS),
        ("trend", "f8", FILTERS),
        ("loss", "f8", FILTERS),
        # resolution.py
        ("smallest_step", "f8"),
        ("quantum", "f8"),
        # views.py
        ("usual_step", "f8"),
        ("match_lag", "f8", 2),
        ("sorted_7", "f8", 7),
        ("sorted_31", "f8", 31),
        ("despiked", "f8", RECENT),
        ("steps", "f8", RECENT),
        # blocks.py and tails.py
        ("block_length", "f8"),
        ("block_fill", "f8"),
        ("block_count", "f8"),
        ("peak", "f8", VIEWS),
        ("recent_peak", "f8", VIEWS),
        ("waiting_peak", "f8", VIEWS),
        ("usual_peak", "f8", VIEWS),
        ("rarity_at_bar", "f8", VIEWS),
        ("wary_cost", "f8", VIEWS),
        ("bar", "f8", (VIEWS, 2)),
        ("scale", "f8", (VIEWS, 2)),
        ("shape", "f8", (VIEWS, 2)),
        # The long arrays come last: most readings touch only a few numbers of each.
        ("peaks", "f8", (BLOCKS, VIEWS)),
        ("fine", "f8", HISTORY),
        ("coarse", "f8", HISTORY),
    ]
)

State: TypeAlias = Any
"""One record of `LAYOUT`, whose fields a kernel reads as attributes."""

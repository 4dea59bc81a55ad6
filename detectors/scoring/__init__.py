"""How well a detector's output agrees with labelled anomalies.

`nab` is the official score of the Numenta Anomaly Benchmark, over a corpus with labelled windows.
`otsad` is that package's variant, for one series with labelled instants.
"""

from detectors.scoring import nab, otsad
from detectors.scoring.profiles import PROFILES, Profile

__all__ = ["PROFILES", "Profile", "nab", "otsad"]

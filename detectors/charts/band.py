"""The verdict of a control chart."""

from detectors.algorithm import Verdicts
from detectors.compiled import kernel


@kernel
def judge_band(out: Verdicts, i: int, value: float, centre: float, half_width: float) -> None:
    """Flag a value strictly outside the band. The score is 0 at the centre and one half at the edge."""
    out.lower[i] = centre - half_width
    out.upper[i] = centre + half_width
    out.anomaly[i] = value < out.lower[i] or value > out.upper[i]
    distance = abs(value - centre)
    out.score[i] = distance / (distance + half_width) if distance > 0 else 0.0

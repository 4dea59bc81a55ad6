"""`auto`, the detector that needs no tuning."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from detectors.algorithm import Batch, Finding, Verdicts, plain
from detectors.auto.blocks import FIRST_BLOCK, learn_peaks, start_blocks
from detectors.auto.explain import lag_and_deviation, telling_view
from detectors.auto.forecast import forecast
from detectors.auto.resolution import estimate_quantum
from detectors.auto.state import LAYOUT, NOISE, REASON, SHIFT, SPIKE, SURPRISE, VALUE, VIEWS, State
from detectors.auto.tails import FEWEST_PEAKS, fit_tails, limit, rarity
from detectors.auto.tuning import Tuning
from detectors.auto.views import observe
from detectors.calibrated import Calibrated, rarity_score
from detectors.compiled import Floats, kernel

HOLD_OFF = 64
_ESCALATION = 2.0


class Auto(Calibrated):
    """Flags spikes, shifts, drifts, changes of noise and broken patterns in any kind of series.

    It watches the value, its forecast error, and its level, noise and shape over windows of up to 256
    readings. Each view is compared with the peaks it reached in the last 8,192 readings, and the rarest
    gives the score. An episode is flagged as it starts, then at most once in 64 readings unless it
    grows far stranger; a lasting change becomes the new normal.

    Parameters:
        false_alarm_every: The fewest readings, or the shortest time, per false alarm on a healthy series.
        warmup: Readings that are only learnt from; at least 48 are.

    >>> import detectors, numpy
    >>> values = numpy.random.default_rng(0).normal(20, 0.1, 1000)
    >>> values[800] = 22
    >>> detectors.detect("auto", values).anomaly.nonzero()[0].tolist()
    [800]

    docs/auto.md gives the method, its measured rates and its limits.
    """

    warmup: int = Field(200, ge=0, le=10**9)

    tuning: ClassVar[Tuning] = Tuning()

    @property
    def width(self) -> int:
        return LAYOUT.itemsize // 8

    @property
    def armed_after(self) -> int:
        return max(self.warmup, FEWEST_PEAKS * FIRST_BLOCK)

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        wanted = np.log(self.run_lengths(states, batch))
        _walk(self.armed_after, self.tuning, wanted, states.view(LAYOUT)[:, 0], batch, out)

    def describe(self, finding: Finding) -> str:
        if finding.reason == SPIKE:
            return f"a spike or sudden step: {_against_band(finding)}"
        size, rose = plain(abs(finding.deviation), abs(finding.deviation)), finding.deviation > 0
        span = f"over the last {finding.lag + 1} readings" if finding.lag else "at this reading"
        if finding.reason == SHIFT:
            return f"a shift {'up' if rose else 'down'}: about {size} from the usual level {span}"
        if finding.reason == NOISE:
            change, steps = ("more", "larger") if rose else ("less", "smaller")
            return f"{change} noise: steps between readings about {size} {steps} than usual {span}"
        return f"a broken pattern: about {size} off its earlier course {span}"


def _against_band(finding: Finding) -> str:
    """Digits follow the size of the jump, since a constant series' band is only a rounding error wide."""
    value, low, high = (
        plain(number, abs(finding.deviation) / 4) for number in (finding.value, finding.lower, finding.upper)
    )
    side = "above" if finding.deviation > 0 else "below"
    return f"{value} is {side} the expected {low if low == high else f'{low} to {high}'}"


@kernel
def _walk(
    warmup: int, tuning: Tuning, wanted: Floats, states: NDArray[np.void], batch: Batch, out: Verdicts
) -> None:
    views = np.empty(VIEWS)
    for i in range(len(wanted)):
        state: State = states[batch.rows[i]]
        value, expected = batch.values[i], forecast(state)
        if state.seen == 0:
            start_blocks(state)
        observe(state, value, views)
        if state.seen > warmup:
            out.lower[i], out.upper[i] = _band(state, expected, wanted[i])
            rarest, highest = 0, 0.0
            for view in range(VIEWS):
                candidate = rarity(state, view, views[view])
                if candidate > highest:
                    rarest, highest = view, candidate
            out.score[i] = rarity_score(highest)
            if highest >= wanted[i] and _is_news(state, highest):
                rarest = telling_view(state, rarest, views)
                out.anomaly[i], out.reason[i] = True, REASON[rarest]
                if REASON[rarest] == SPIKE:
                    # On a ramp the forecast itself may lie outside the band.
                    out.deviation[i] = value - min(max(expected, out.lower[i]), out.upper[i])
                else:
                    out.lag[i], out.deviation[i] = lag_and_deviation(state, rarest, views[rarest])
        if learn_peaks(state, views):
            estimate_quantum(state)
            fit_tails(state, tuning)


@kernel
def _band(state: State, expected: float, wanted: float) -> tuple[float, float]:
    """The values that would be neither too far from the forecast nor too extreme."""
    reach = limit(state, SURPRISE, wanted)
    lowest, highest = -limit(state, VALUE + 1, wanted), limit(state, VALUE, wanted)
    return min(max(expected - reach, lowest), highest), max(min(expected + reach, highest), lowest)


@kernel
def _is_news(state: State, found: float) -> bool:
    """Whether to flag a reading that is rare enough. Without this, one false alarm would be many flags."""
    if state.seen - state.last_flag <= HOLD_OFF and found < state.last_flag_rarity * _ESCALATION:
        return False
    state.last_flag, state.last_flag_rarity = state.seen, found
    return True

"""What the `shiryaev-roberts` and `cusum` detectors share: their parameters, their kernel and their words."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from detectors.algorithm import Batch, Finding, Verdicts, plain
from detectors.calibrated import PACE_WIDTH, Calibrated, rarity_score
from detectors.compiled import Floats, kernel
from detectors.sequential import baseline as learnt
from detectors.sequential.families import (
    Alternatives,
    Bernoulli,
    Change,
    Exponential,
    GaussianMean,
    GaussianVariance,
    Poisson,
)

_SEEN, _LAST_ALARM, _QUICK_ALARMS, _UNWATCHED, _NODES = range(PACE_WIDTH, PACE_WIDTH + 5)
# Each alternative keeps R, the CUSUM W, and the length and sum of the stretch that W covers.
_ROBERTS, _PAGE, _LENGTH, _SUM, _NODE_WIDTH = range(5)
_ROSE, _FELL = 1, 2
_UNWATCHED_THRESHOLD = 10.0


class _Plan(NamedTuple):
    """A detector's parameters, as its kernel takes them."""

    slopes: Floats
    intercepts: Floats
    pooled: bool
    squared: bool
    learns: bool
    unwatched: float
    """The sign of the shifts that must be learnt but not flagged; 0 if there are none."""
    warmup: int
    mean: float
    origin: float
    unit: float
    lowest: float
    highest: float


class ChangeWatch(Calibrated):
    """A detector of lasting changes. `ShiryaevRoberts` describes the parameters."""

    warmup: int = Field(1000, ge=0, le=10**9)
    watch: Literal["mean", "variance"] = "mean"
    direction: Literal["both", "up", "down"] = "both"
    size: float | None = Field(None, ge=0.05, le=1000)
    family: Literal["gaussian", "exponential", "poisson", "bernoulli"] | None = None
    baseline: float | None = Field(None, ge=-1e100, le=1e100)
    sigma: float | None = Field(None, ge=1e-30, le=1e100)

    example: ClassVar[dict[str, object]] = {"warmup": 500}
    pooled: ClassVar[bool]
    """Whether the alternatives share one Shiryaev–Roberts statistic, or each has its own CUSUM."""
    default_steps: ClassVar[tuple[float, ...]]
    """The sizes watched for when none is given: in deviations, or for a ratio in doublings."""

    @abstractmethod
    def log_thresholds(self, run_lengths: Floats) -> Floats:
        """One row per run length, and one column per statistic: ln A, or each CUSUM's h."""

    @model_validator(mode="before")
    @classmethod
    def _a_named_family_needs_no_warmup(cls, given: object) -> object:
        return {"warmup": 0, **given} if isinstance(given, dict) and given.get("family") else given

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.family is None) != (self.baseline is None):
            raise ValueError("family and baseline go together: give both, or neither to learn the series")
        if (self.family == "gaussian") != (self.sigma is not None):
            raise ValueError("sigma goes with family 'gaussian': give both or neither")
        if self.watch == "variance" and self.family not in (None, "gaussian"):
            raise ValueError(f"watch must be 'mean' for family {self.family!r}, whose mean sets its variance")
        limits = {"exponential": (1e-30, 1e100), "poisson": (1e-9, 1e6), "bernoulli": (1e-9, 1 - 1e-9)}
        low, high = limits.get(str(self.family), (-math.inf, math.inf))
        if self.baseline is not None and not low <= self.baseline <= high:
            raise ValueError(f"baseline must be from {low:g} to {high:.9g} for family {self.family!r}")
        if self.size is not None and self.sized_by_ratio and self.size < 1.01:
            raise ValueError(
                "size is a ratio here and must be at least 1.01; for a fall set direction 'down'"
            )
        if self.size is not None and self.size > 3 and not (self.family or self.sized_by_ratio):
            raise ValueError("size must be at most 3 without a family: ranks show no larger shift than that")
        _alternatives(self)  # Each family has limits of its own, which are best heard of now.
        return self

    @property
    def sized_by_ratio(self) -> bool:
        return self.watch == "variance" or self.family not in (None, "gaussian")

    def size_of(self, steps: float) -> float:
        """A size in the units of the `size` parameter."""
        if not self.sized_by_ratio:
            return steps
        # Large counts are so steady that one deviation is far less than a doubling.
        deviation = (self.baseline or 1) ** -0.5 if self.family == "poisson" else math.inf
        return math.exp(steps * min(math.log(2), deviation))

    def change_of(self, size: float, *, up: bool) -> Change:
        """The change of that size, on the standardised scale."""
        ratio, mean = size if up else 1 / size, self.baseline or 0.0
        if self.watch == "variance":
            return GaussianVariance(ratio)
        if self.family == "exponential":
            return Exponential(ratio)
        if self.family == "poisson":
            return Poisson(mean, mean * ratio)
        if self.family == "bernoulli":
            return Bernoulli(mean, float(special.expit(special.logit(mean) + math.log(ratio))))
        return GaussianMean(size if up else -size)

    @property
    def alternatives(self) -> Alternatives:
        """The changes watched for."""
        return _alternatives(self)

    @property
    def scale(self) -> tuple[float, float]:
        """The origin and unit that standardise a reading of a named family."""
        if self.family == "gaussian":
            return self.baseline or 0.0, self.sigma or 1.0
        return 0.0, (self.baseline or 1.0) if self.family == "exponential" else 1.0

    @property
    def armed_after(self) -> int:
        return self.warmup if self.family else max(self.warmup, learnt.FIRST_SCORED)

    @property
    def width(self) -> int:
        nodes = _NODES + _NODE_WIDTH * len(self.alternatives.changes)
        return nodes if self.family else nodes + learnt.MODEL_WIDTH + learnt.RESIDUALS_WIDTH

    def walk(self, states: Floats, batch: Batch, out: Verdicts) -> None:
        if isinstance(self.false_alarm_every, int):
            run_lengths, thresholds = _fixed_thresholds(self, self.false_alarm_every)
        else:
            run_lengths = self.run_lengths(states, batch)
            thresholds = self.log_thresholds(run_lengths)
        _walk(_plan(self), run_lengths, thresholds, states, learnt.residuals_of(states), batch, out)

    def describe(self, finding: Finding) -> str:
        subject = "noise" if self.watch == "variance" else "rate" if self.sized_by_ratio else "level"
        if self.family == "exponential":
            subject = "mean"
        rose = finding.reason == _ROSE
        words = f"the {subject} {'rose' if rose else 'fell'}"
        if finding.deviation and (finding.deviation > 0) == rose:
            words += f" by about {roughly(finding.deviation)}"
        if finding.lag == 0:
            return f"{words} at this reading"
        return f"{words}, starting {finding.lag} reading{'s' * int(finding.lag > 1)} earlier"


def roughly(deviation: float) -> str:
    """An estimated size, with no more digits than it deserves."""
    return plain(float(f"{abs(deviation):.2g}"))


@lru_cache(maxsize=256)
def _alternatives(watch: ChangeWatch) -> Alternatives:
    sizes = [watch.size] if watch.size else [watch.size_of(steps) for steps in watch.default_steps]
    directions = {"both": (True, False), "up": (True,), "down": (False,)}[watch.direction]
    return Alternatives([watch.change_of(size, up=up) for up in directions for size in sizes])


@lru_cache(maxsize=256)
def _fixed_thresholds(watch: ChangeWatch, run_length: int) -> tuple[Floats, Floats]:
    run_lengths = np.array([float(run_length)])
    return run_lengths, watch.log_thresholds(run_lengths)


@lru_cache(maxsize=256)
def _plan(watch: ChangeWatch) -> _Plan:
    changes = watch.alternatives.changes
    return _Plan(
        np.array([change.slope for change in changes], np.float64),
        np.array([change.intercept for change in changes], np.float64),
        watch.pooled,
        watch.watch == "variance",
        watch.family is None,
        {"up": -1.0, "down": 1.0}.get(watch.direction, 0.0) if watch.watch == "mean" else 0.0,
        watch.armed_after,
        watch.baseline or 0.0,
        *watch.scale,
        *changes[0].support,
    )


@kernel
def _walk(
    plan: _Plan,
    run_lengths: Floats,
    thresholds: Floats,
    states: Floats,
    residuals: learnt.Residuals,
    batch: Batch,
    out: Verdicts,
) -> None:
    """`run_lengths` and `thresholds` have a row for each reading, or one for all."""
    nodes_end = _NODES + _NODE_WIDTH * len(plan.slopes)
    for i, row in enumerate(batch.rows):
        state = states[row]
        nodes, model = state[_NODES:nodes_end], state[nodes_end:]
        state[_SEEN] += 1
        if state[_SEEN] == plan.warmup + 1:
            nodes[:] = 0
        if plan.learns:
            residual, score, square = learnt.observe(model, residuals[row, -learnt.MEMORY :], batch.values[i])
            if math.isnan(residual):
                continue
            # A mean that crept after a fall would look like a rise, so a CUSUM of its own recentres it.
            state[_UNWATCHED] = max(0.0, state[_UNWATCHED] + plan.unwatched * score - 0.5)
            if state[_UNWATCHED] > _UNWATCHED_THRESHOLD:
                state[_UNWATCHED] = 0
                learnt.recentre(model)
        else:
            value = min(max(batch.values[i], plan.lowest), plan.highest)
            residual, score = value - plan.mean, (value - plan.origin) / plan.unit
            square = score * score

        at = min(i, len(run_lengths) - 1)
        statistic, amount = (square, residual * residual) if plan.squared else (score, residual)
        excess, likeliest = _advance(plan, thresholds[at], nodes, statistic, amount)
        if state[_SEEN] > plan.warmup:
            out.score[i] = rarity_score(math.log(run_lengths[at]) + excess)
            if excess >= 0:
                out.anomaly[i] = True
                out.lag[i] = int(nodes[likeliest * _NODE_WIDTH + _LENGTH]) - 1
                out.deviation[i] = _deviation(plan, model, nodes[likeliest * _NODE_WIDTH :])
                out.reason[i] = _ROSE if plan.slopes[likeliest] > 0 else _FELL
        # Alarms in the warm-up are silent, but they too keep a step out of the baseline.
        if excess >= 0:
            nodes[:] = 0
            if plan.learns:
                _relearn(state, model, plan.squared, run_lengths[at])


@kernel
def _advance(
    plan: _Plan, thresholds: Floats, nodes: Floats, statistic: float, amount: float
) -> tuple[float, int]:
    """Update every alternative. Give the log statistic less its threshold, and the likeliest alternative.

    W is the largest log-likelihood ratio over all change times, so its stretch starts at the MAP one.
    """
    total, best, likeliest = 0.0, -np.inf, 0
    for j in range(len(plan.slopes)):
        node = j * _NODE_WIDTH
        log_ratio = plan.slopes[j] * statistic + plan.intercepts[j]
        if nodes[node + _PAGE] <= 0:
            nodes[node + _PAGE] = nodes[node + _LENGTH] = nodes[node + _SUM] = 0.0
        nodes[node + _PAGE] += log_ratio
        nodes[node + _LENGTH] += 1
        nodes[node + _SUM] += amount
        evidence = nodes[node + _PAGE]
        if plan.pooled:
            nodes[node + _ROBERTS] = (1 + nodes[node + _ROBERTS]) * math.exp(min(log_ratio, 600.0))
            total += nodes[node + _ROBERTS]
        else:
            evidence -= thresholds[j]
        if evidence > best:
            best, likeliest = evidence, j
    return (math.log(total / len(plan.slopes)) - thresholds[0] if plan.pooled else best), likeliest


@kernel
def _deviation(plan: _Plan, model: Floats, node: Floats) -> float:
    if plan.squared:
        return math.sqrt(node[_SUM] / node[_LENGTH]) - (
            learnt.usual_noise(model) if plan.learns else plan.unit
        )
    return node[_SUM] / (learnt.step_response(model, node[_LENGTH]) if plan.learns else node[_LENGTH])


@kernel
def _relearn(state: Floats, model: Floats, squared: bool, run_length: float) -> None:
    """Take what follows an alarm as the new normal. After three in quick succession, doubt the rest."""
    quick = state[_SEEN] - state[_LAST_ALARM] < min(run_length / 20, 500.0)
    state[_QUICK_ALARMS] = state[_QUICK_ALARMS] + 1 if quick else 0.0
    state[_LAST_ALARM] = state[_SEEN]
    learnt.recentre(model)
    if squared:
        learnt.forget_noise(model)
    if state[_QUICK_ALARMS] >= 2:
        state[_QUICK_ALARMS] = 0
        learnt.forget_noise(model)
        learnt.doubt_dynamics(model)

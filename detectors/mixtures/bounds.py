"""How well f and g can be told apart, in terms of their Hellinger integral H(a) = ∫ gᵃ f¹⁻ᵃ."""

import math
from typing import NamedTuple

from detectors.checks import require_between
from detectors.sequential.families import Change


class ErrorBounds(NamedTuple):
    """For α + β, the summed errors of the test of one change time with equal priors."""

    lower: float
    exact: float
    upper: float
    exponent: float
    """ρ, the limit of ln(α + β) over the Rényi distance of order ½. It is at most −½."""


def hellinger_integral(change: Change, order: float = 0.5) -> float:
    """H(`order`) for one reading."""
    require_between("order", order, 0, 1)
    return math.exp(change.log_moment(order))


def renyi_distance(change: Change, order: float = 0.5, readings: int = 1) -> float:
    """Between that many readings of g and of f. Order 1 is the Kullback–Leibler divergence."""
    require_between("readings", readings, 0, math.inf)
    if order == 1:
        return readings * change.information
    require_between("order", order, 0, 1)
    return readings * change.log_moment(order) / (order - 1)


def error_bounds(change: Change, readings: int) -> ErrorBounds:
    """The errors when that many readings follow the change.

    >>> from detectors.sequential import GaussianMean
    >>> [round(figure, 3) for figure in error_bounds(GaussianMean(1), readings=4)]
    [0.205, 0.317, 0.607, -0.5]
    """
    # Importing it takes a good part of a second, which a worker should not pay for.
    from scipy.optimize import minimize_scalar

    require_between("readings", readings, 0, math.inf)
    least = minimize_scalar(change.log_moment, bounds=(0, 1), options={"xatol": 1e-9}).fun
    half = change.log_moment(0.5)
    overlap = math.exp(2 * readings * half)
    return ErrorBounds(
        lower=overlap / (1 + math.sqrt(1 - overlap)),
        exact=float(change.confusion(readings)),
        upper=math.exp(readings * least),
        exponent=float(least / (-2 * half)),
    )

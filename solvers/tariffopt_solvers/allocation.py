"""Top-down allocation: the loading at which premiums add up to a given total."""

import math
from collections.abc import Callable

import numpy as np
from pyomo.util.calc_var_value import calculate_variable_from_constraint

from tariffopt_formulations import ProblemError
from tariffopt_formulations.allocation import parameter_model
from tariffopt_formulations.arrays import Floats

_PRECISION = 1e-12
_ACCEPTED = 1e-9
_MOST_STEPS = 200


class UnreachableTotalError(ProblemError):
    """No parameter within the limits gives the total."""

    def __init__(self, target: float, nearest: float, parameter: float) -> None:
        super().__init__(target, nearest, parameter)
        self.target = target
        self.nearest = nearest
        """The total that came nearest."""
        self.parameter = parameter
        """The parameter that gave it."""

    def __str__(self) -> str:
        return f"No parameter gives a total of {self.target:g}; the nearest is {self.nearest:g}."


def solve_parameter(
    total_of: Callable[[float], tuple[float, float]],
    target: float,
    lower: float = -math.inf,
    upper: float = math.inf,
    start: float = 0.0,
) -> float:
    """The x between the limits at which a smooth, rising total meets the target.

    ``total_of(x)`` returns the total and its derivative. Each step solves the Pyomo equality,
    linearised at the last point; a step that leaves the bracket is replaced by bisection.
    """
    model = parameter_model(1.0)
    scale = abs(target) or 1.0
    point = min(max(start, lower), upper)
    misses: dict[float, float] = {}
    while point not in misses and len(misses) < _MOST_STEPS:
        total, slope = total_of(point)
        # A total that overflows is too high.
        miss = misses[point] = math.inf if math.isnan(total) else (total - target) / scale
        if abs(miss) <= _PRECISION:
            return point
        lower, upper = (point, upper) if miss < 0 else (lower, point)
        proposal = -math.copysign(math.inf, miss)
        if math.isfinite(miss) and 1e-10 < slope / scale < math.inf and len(misses) % 8:
            model.point, model.total, model.slope = point, 1.0 + miss, slope / scale
            model.parameter.set_value(point)
            calculate_variable_from_constraint(
                model.parameter, model.equality, eps=max(abs(miss) * 1e-3, _PRECISION / 2)
            )
            proposal = model.parameter.value
        point = _inside(proposal, point, lower, upper, misses)
    point = min(misses, key=lambda tried: abs(misses[tried]))
    if abs(misses[point]) > _ACCEPTED:
        raise UnreachableTotalError(target, target + misses[point] * scale, point)
    return point


def _inside(
    proposal: float, point: float, lower: float, upper: float, tried: dict[float, float]
) -> float:
    """The proposal if it is in the bracket; else an end not yet tried, or the middle."""
    if lower < proposal < upper:
        return float(proposal)
    end = lower if proposal <= lower else upper
    if math.isinf(end):
        return point + math.copysign(max(1.0, abs(point)), end)
    return (point + end) / 2 if end in tried else end


def zaks_premiums(volume: Floats, mean: Floats, shares: Floats, total: float) -> Floats:
    """Premiums for a unit of volume that solve Zaks' program (``zaks_model``).

    Stationarity makes each cell's loading the equality's multiplier times share / volume, which
    leaves the equality in that one unknown. A cell without volume keeps its mean.
    """
    loading = np.divide(shares, volume, out=np.zeros(len(volume)), where=volume > 0)
    expected, slope = float(volume @ mean), float(volume @ loading)
    if not slope > 0:
        raise ProblemError("No cell has both a volume and a share of the loading.")
    unit = (abs(total) or 1.0) / slope
    multiplier = solve_parameter(lambda x: (expected + x * unit * slope, unit * slope), total)
    return mean + multiplier * unit * loading

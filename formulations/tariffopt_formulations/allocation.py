"""Top-down allocation: premiums that add up to a given total, as Pyomo models."""

from typing import Any

import pyomo.core as pyo

from tariffopt_formulations.arrays import Floats


def parameter_model(target: float) -> Any:
    """total(parameter) = target, with the total replaced by its tangent at ``point``.

    The total is a sum over all cells, which stays in numpy; ``point``, ``total`` and ``slope``
    are set again before each step.
    """
    model = pyo.ConcreteModel("top-down equality")
    model.parameter = pyo.Var(initialize=0.0)
    model.point = pyo.Param(mutable=True, initialize=0.0)
    model.total = pyo.Param(mutable=True, initialize=0.0)
    model.slope = pyo.Param(mutable=True, initialize=1.0)
    tangent = model.total + model.slope * (model.parameter - model.point)
    model.equality = pyo.Constraint(expr=tangent == target)
    return model


def zaks_model(volume: Floats, mean: Floats, shares: Floats, total: float) -> Any:
    """Zaks, Frostig and Levikson's (2006) program, Branda's (5.9).

    Minimise sum (volume (premium - mean))^2 / share, with sum volume premium = total. The
    variance in the expected squared error does not depend on the premiums, and is left out.
    """
    model = pyo.ConcreteModel("Zaks")
    cells = list(enumerate(zip(volume.tolist(), mean.tolist(), shares.tolist(), strict=True)))
    model.premium = pyo.Var(range(len(cells)), initialize=dict(enumerate(mean.tolist())))
    model.error = pyo.Objective(
        expr=sum((w * (model.premium[i] - mu)) ** 2 / r for i, (w, mu, r) in cells)
    )
    model.equality = pyo.Constraint(
        expr=sum(w * model.premium[i] for i, (w, _, _) in cells) == total
    )
    return model

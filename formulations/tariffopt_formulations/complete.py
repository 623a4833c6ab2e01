"""The whole program in one Pyomo model, for users to extend and for other solvers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.custom_rule import CustomRule
from tariffopt_formulations.errors import ProblemError
from tariffopt_formulations.grid import state_grid_as_printed
from tariffopt_formulations.level_rules import add_rows
from tariffopt_formulations.model import continuous_model, weighted_sum
from tariffopt_formulations.problem import Problem
from tariffopt_formulations.rows import Rows, constraints_of, linear_rows


@dataclass(frozen=True)
class Origin:
    """What a model held when it was handed out, so that a user's changes can be told from it."""

    problem: Problem
    constraints: list[Any]
    bounds: list[tuple[float | None, float | None]]
    objective: Any


def complete_model(problem: Problem) -> Any:
    """Every row, the exponential objective in money, and the grid if there is one.

    ``model.log_value[factor, level]`` is the log of a multiplier, or of a base premium.
    """
    import pyomo.environ  # noqa: F401  (registers the writers and solvers that a user will call)

    model = continuous_model(problem)
    mean = math.log(problem.total / problem.weights.sum())
    for (factor, _), variable in model.log_value.items():
        variable.set_value(mean if factor == problem.base else 0.0)
    if problem.on_grid:
        state_grid_as_printed(model, problem)
    bounds = [variable.bounds for variable in model.log_value.values()]
    model.origin = Origin(problem, constraints_of(model), bounds, model.objective.expr)
    return model


def origin_of(model: Any) -> Origin:
    origin = getattr(model, "origin", None)
    if not isinstance(origin, Origin):
        raise ProblemError("This Pyomo model is not the complete model of a tariff.")
    return origin


def _added(model: Any) -> list[Any]:
    ours = {id(row) for row in origin_of(model).constraints}
    return [row for row in constraints_of(model) if id(row) not in ours]


def added_violation(model: Any, logs: Floats) -> float:
    """The most by which these log values break what a user has added, fixed or bounded."""
    variables = list(model.log_value.values())
    before = [variable.value for variable in variables]
    worst = 0.0
    for variable, log in zip(variables, logs.tolist(), strict=True):
        low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
        worst = max(worst, 0.0 if low is None else low - log, 0.0 if high is None else log - high)
        variable.set_value(log, skip_validation=True)
    try:
        return max([worst, *(-row.slack() for row in _added(model))])
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)


def problem_of(model: Any) -> Problem:
    """The problem of a complete model, with each constraint added since as a rule of its name."""
    origin = origin_of(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if [id(each.expr) for each in objectives] != [id(origin.objective)] or (
        objectives[0].sense != pyo.minimize
    ):
        raise ProblemError("The model's objective was changed. Solve it with a Pyomo solver.")
    if not set(map(id, origin.constraints)) <= set(map(id, constraints_of(model))):
        raise ProblemError(
            "A constraint of the model was switched off or removed. Leave its rule out of the "
            "study instead."
        )
    added: dict[str, list[Any]] = {}
    for row in _added(model):
        added.setdefault(row.parent_component().name, []).append(row)
    variables = list(model.log_value.values())
    try:
        rules = [_rule(name, linear_rows(rows, variables)) for name, rows in added.items()]
    except ProblemError as error:
        raise ProblemError(f"In this model, {error}") from None
    rules += _changed_variables(variables, origin)
    return replace(origin.problem, rules=(*origin.problem.rules, *rules))


def _rule(name: str, rows: Rows) -> CustomRule:
    return CustomRule(name, _Restated(rows.matrix.toarray(), rows.lower, rows.upper))


def _changed_variables(variables: list[Any], origin: Origin) -> list[CustomRule]:
    """A rule for each log value that was fixed or given new bounds."""
    rules = []
    for at, (variable, before) in enumerate(zip(variables, origin.bounds, strict=True)):
        now = (variable.value, variable.value) if variable.fixed else variable.bounds
        edges = [
            np.array([absent if edge in (None, old) else edge])
            for edge, old, absent in zip(now, before, (-np.inf, np.inf), strict=True)
        ]
        if np.isfinite(edges).any():
            row = np.eye(1, len(variables), at)
            rules.append(CustomRule(variable.name, _Restated(row, *edges)))
    return rules


@dataclass(frozen=True)
class _Restated:
    """States rows that were read from one model on the variables of another."""

    matrix: Floats
    lower: Floats
    upper: Floats

    def __call__(self, block: Any, log_value: Any) -> None:
        variables = list(log_value.values())
        edges = zip(self.matrix, self.lower.tolist(), self.upper.tolist(), strict=True)
        add_rows(block, "rows", [(a, weighted_sum(row, variables), b) for row, a, b in edges])

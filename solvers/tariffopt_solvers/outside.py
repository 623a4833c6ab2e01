"""Other solvers, and models that a user has extended."""

from pathlib import Path
from typing import Any

from tariffopt_formulations import Problem, Values
from tariffopt_solvers.solution import Solution
from tariffopt_solvers.solving import SolverName


def solve_model(
    model: Any,
    solver: SolverName = "auto",
    gap: float | None = None,
    time_limit: float = 300.0,
    *,
    explain: bool = True,
) -> Solution:
    """Solve a ``complete_model``; each constraint added to it counts as a rule of that name."""
    raise NotImplementedError


def read_values(model: Any) -> Values:
    """The tariff in a ``complete_model`` that any solver has solved."""
    raise NotImplementedError


def solve_with(
    problem: Problem, solver: str, gap: float | None = None, time_limit: float = 300.0
) -> Solution:
    """Solve with an installed Pyomo solver. The check and the bound are ours."""
    raise NotImplementedError


def export(
    problem: Problem, path: str | Path, gap: float | None = None, time_limit: float = 300.0
) -> None:
    """Write the complete model as .nl, or the MILP with its cuts as .lp or .mps."""
    raise NotImplementedError

"""One problem on several solvers, side by side."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import tariffopt_formulations as form
import tariffopt_solvers as solvers
from tariffopt.optimise.problem import Task, as_input_error

log = logging.getLogger(__name__)

_FIGURES = ("status", "objective", "bound", "gap", "max_violation", "iterations", "seconds")


def compare_solvers(task: Task, others: Sequence[str]) -> pd.DataFrame:
    """``premium_difference`` is the largest share by which a cell differs from the first row's."""
    named = [others] if isinstance(others, str) else others
    others = [name for name in dict.fromkeys(named) if name not in ("ipopt", "highs")]
    runs = [("continuous", name, task.problem.continuous()) for name in ("ipopt", "highs", *others)]
    if task.problem.on_grid:
        runs += [("grid", name, task.problem) for name in ("highs", *others)]
    rows: list[dict[str, Any]] = []
    first = None
    for kind, name, problem in runs:
        log.info("Solving the %s problem with %s", kind, name)
        solution, difference = _solve(task, name, problem), None
        if solution.values is not None:
            premiums = problem.premiums(solution.values)
            first = premiums if first is None else first
            difference = float(np.abs(premiums / first - 1).max())
        rows.append(
            {"problem": kind, "solver": name}
            | {figure: getattr(solution, figure) for figure in _FIGURES}
            | {"premium_difference": difference, "message": solution.message}
        )
    numbers = ("objective", "bound", "gap", "max_violation", "premium_difference")
    return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))


def _solve(task: Task, name: str, problem: form.Problem) -> solvers.Solution:
    limits = task.study.solver.gap, task.study.solver.time_limit
    if name == "ipopt" and not solvers.ipopt_available():
        return solvers.Solution("failed", name, message="Ipopt is not installed.")
    with as_input_error():
        if name in ("ipopt", "highs"):
            return solvers.solve(
                problem, "ipopt" if name == "ipopt" else "highs", *limits, explain=False
            )
        return solvers.solve_with(problem, name, *limits)

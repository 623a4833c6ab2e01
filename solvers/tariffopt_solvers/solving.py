"""The way in: solve a problem, check the answer, and explain it."""

from typing import Literal

from tariffopt_formulations import Problem
from tariffopt_solvers.solution import Solution

SolverName = Literal["auto", "ipopt", "highs"]


def solve(
    problem: Problem,
    solver: SolverName = "auto",
    gap: float | None = None,
    time_limit: float = 300.0,
    *,
    explain: bool = True,
) -> Solution:
    """The best tariff. ``gap`` defaults to 1e-6, or to 1e-4 on a grid."""
    raise NotImplementedError

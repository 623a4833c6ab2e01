"""The way in: solve a problem, check the answer, and explain it."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal, get_args

from tariffopt_formulations import Problem, ProblemError, Values
from tariffopt_formulations.arrays import Floats
from tariffopt_solvers.cells import FEW_LEVELS
from tariffopt_solvers.checking import check
from tariffopt_solvers.clock import Clock
from tariffopt_solvers.conflicts import find_conflict
from tariffopt_solvers.continuous import by_highs, by_ipopt, solve_again, with_total
from tariffopt_solvers.explaining import Explanation
from tariffopt_solvers.grid.search import GridSearch
from tariffopt_solvers.ipopt import ipopt_available
from tariffopt_solvers.program import NumericalError, Outcome, Program
from tariffopt_solvers.settling import settle, sunk, vanishing, written
from tariffopt_solvers.solution import Reach, Solution

SolverName = Literal["auto", "ipopt", "highs"]

logger = logging.getLogger(__name__)


def solve(
    problem: Problem,
    solver: SolverName = "auto",
    gap: float | None = None,
    time_limit: float = 300.0,
    *,
    explain: bool = True,
) -> Solution:
    """The best tariff. ``gap`` defaults to 1e-6, or to 1e-4 on a grid.

    ``explain`` adds the rules' effects and the cells that set the price or, where the rules
    cannot all hold, the conflict.
    """
    clock, gap = Clock(time_limit), wanted_gap(problem, gap)
    name = _back_end(problem, solver)
    program = Program.of(problem)
    try:
        solution = _solve(program, name, gap, clock, explain=explain)
    except NumericalError as error:
        solution = Solution("failed", name, message=f"The solver broke down: {error}.")
    if solution.status == "failed" and (solver, name) == ("auto", "ipopt") and not solution.reach:
        solution = solve(problem, "highs", gap, clock.left, explain=explain)
    return replace(solution, seconds=clock.elapsed)


def wanted_gap(problem: Problem, gap: float | None) -> float:
    if gap is None:
        return 1e-4 if problem.on_grid else 1e-6
    if not gap >= 0:
        raise ProblemError("The gap cannot be negative.")
    return max(gap, 1e-9)


def _back_end(problem: Problem, solver: SolverName) -> str:
    if solver not in get_args(SolverName):
        raise ProblemError(f'There is no solver "{solver}". Choose from: auto, ipopt, highs.')
    suits_ipopt = not problem.on_grid and len(problem.places) <= FEW_LEVELS
    if solver == "highs" or (solver == "auto" and not (suits_ipopt and ipopt_available())):
        return "highs"
    if not ipopt_available():
        raise ProblemError('Ipopt is not installed. Install cyipopt, or use the solver "highs".')
    return "ipopt+highs" if problem.on_grid else "ipopt"


def relax(program: Program, name: str, gap: float, clock: Clock) -> Outcome:
    """The program without its steps."""
    free = replace(program, problem=program.problem.continuous())
    outcome = by_highs(free, min(gap, 1e-6), clock) if name == "highs" else by_ipopt(free, clock)
    outcome = with_total(free, outcome, clock)
    return outcome if outcome.x is None else replace(outcome, x=settle(free, outcome.x))


def _solve(program: Program, name: str, gap: float, clock: Clock, *, explain: bool) -> Solution:
    outcome = root = relax(program, name, gap, clock)
    if program.problem.on_grid and not root.infeasible:
        logger.info("Searching the grid")
        # If no tariff was found even without steps, one with them is too unlikely to wait for.
        patience = Clock(clock.left * (0.1 if root.x is None else 1.0), clock)
        with clock.stopping_on_interrupt():
            outcome = GridSearch(program, root, gap, patience).run()
    without_grid = None
    if program.problem.on_grid and root.x is not None:
        without_grid = max(program.objective(root.x), 0.0) * program.problem.total
    if outcome.x is None:
        solution = _no_tariff(program, name, outcome, clock, explain=explain)
        return replace(solution, continuous_objective=without_grid)
    solution = judged(program.problem, written(program.problem, outcome.x), name, outcome, gap)
    if solution.status == "feasible":
        solution = _unproved(solution, root, clock)
    if solution.values is None:
        return solution
    solution = replace(solution, vanishing=vanishing(program, outcome.x))
    if without_grid is not None and root.x is not None:
        solution = replace(
            solution, continuous_objective=without_grid, sunk=sunk(program, outcome.x, root.x)
        )
    return _explained(solution, program, root.x) if explain and root.x is not None else solution


def judged(problem: Problem, values: Values, name: str, outcome: Outcome, gap: float) -> Solution:
    """A tariff's status, from the check in numpy and the computed bound alone."""
    checked = check(problem, values)
    solution = Solution(
        "failed", name, max_violation=checked.max_violation, iterations=outcome.iterations
    )
    if checked.broken:
        worst = max(checked.broken, key=lambda violation: violation.amount)
        message = f'The solver\'s tariff breaks "{worst.rule}" by a share of {worst.amount:.2g}.'
        return replace(solution, message=message)
    bound = max(outcome.bound * problem.total, 0.0)
    reached = (checked.objective - bound) / checked.total_premium
    if reached < -1e-7:
        return replace(solution, message="The solver's bound is above a tariff that was checked.")
    return replace(
        solution,
        status="optimal" if reached <= gap else "feasible",
        values=values,
        objective=checked.objective,
        bound=min(bound, checked.objective),
        gap=max(reached, 0.0),
        total_premium=checked.total_premium,
    )


def _unproved(solution: Solution, root: Outcome, clock: Clock) -> Solution:
    if clock.stopped:
        cause = "The search was interrupted" if clock.interrupted else "The time limit was reached"
    elif root.weight < 1e-5:
        cause = "Upper limits make the total hard to collect, so the problem is not convex"
    else:
        cause = "The solver could not close the gap"
    return _stamped(replace(solution, message=f"{cause}."), clock)


def _stamped(solution: Solution, clock: Clock) -> Solution:
    timed_out = clock.stopped and not clock.interrupted
    return replace(solution, interrupted=clock.interrupted, timed_out=timed_out)


def _no_tariff(
    program: Program, name: str, outcome: Outcome, clock: Clock, *, explain: bool
) -> Solution:
    total, reach = program.problem.total, outcome.reach
    reach = reach and Reach(reach.found * total, reach.limit * total)
    solution = Solution("failed", name, iterations=outcome.iterations, reach=reach)
    if outcome.infeasible:
        solution = replace(solution, status="infeasible", message="The rules cannot all hold.")
        if explain:
            logger.info("Looking for the rules that conflict")
            solution = replace(
                solution, conflict=find_conflict(program, Clock(max(clock.left, 10)))
            )
        return solution
    if clock.stopped:
        cause = "interrupted" if clock.interrupted else "ended by the time limit"
        message = f"The search was {cause} before it found a tariff that obeys every rule."
    else:
        message = "No tariff was found that collects the total, nor a proof that none can."
    bound = max(outcome.bound * total, 0.0) if math.isfinite(outcome.bound) else None
    return _stamped(replace(solution, message=message, bound=bound), clock)


def _explained(solution: Solution, program: Program, root: Floats) -> Solution:
    """Add the effects of the rules. A tariff that is checked stands even without them."""
    problem, clock = program.problem, Clock()
    free = program.without_grid()
    with suppress(NumericalError):
        x = root if free.band == program.band else solve_again(free, root, clock).x
        if x is not None:
            explanation = Explanation(free, free.rebased(x))
            return replace(
                solution,
                effects=explanation.effects(clock),
                price_setters=explanation.price_setters(),
                explained_without_grid=problem.on_grid,
            )
    note = "The rules' shadow prices could not be computed."
    return replace(solution, message=f"{solution.message} {note}".strip())

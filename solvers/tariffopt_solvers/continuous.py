"""The program without steps, by Ipopt or by outer approximation on HiGHS."""

import math
from dataclasses import replace

import numpy as np

from tariffopt_formulations.arrays import Floats
from tariffopt_solvers.cells import FEW_LEVELS
from tariffopt_solvers.clock import Clock
from tariffopt_solvers.highs import PolytopeLP
from tariffopt_solvers.ipopt import run_ipopt
from tariffopt_solvers.master import Master
from tariffopt_solvers.newton import ContradictionError, Newton
from tariffopt_solvers.program import NumericalError, Outcome, Program
from tariffopt_solvers.shortfall import meet_total

_MOST_ROUNDS = 30
_INFEASIBLE = Outcome(None, math.inf)


def by_newton(
    program: Program, start: Floats, weight: float = 1.0, *, near: bool = False
) -> Outcome:
    """The convex form from a start, which need not obey the rules."""
    try:
        return Newton(program, start, near=near).solve(weight)
    except ContradictionError:
        if PolytopeLP(program.polytope).minimise(np.zeros(0)) is None:
            return _INFEASIBLE
        raise


def by_ipopt(program: Program, clock: Clock) -> Outcome:
    """Ipopt's answer, polished. Where it gives up, the Newton steps find out why."""
    start = program.start()
    if program.cells.levels <= FEW_LEVELS:
        # A start within the rules also shows which cells' rows will matter.
        try:
            start = Newton(program, start).x
        except NumericalError:
            return by_newton(program, start)
    found = run_ipopt(program, start, clock)
    outcome = by_newton(program, found.x, found.weight, near=found.solved)
    return replace(outcome, iterations=found.iterations + outcome.iterations)


def by_highs(program: Program, gap: float, clock: Clock) -> Outcome:
    """Outer approximation: LPs over tangents of the total, until their bound meets a tariff.

    Tangents at the LPs' own solutions close the gap slowly, so each round also takes Newton steps
    and adds the tangents at the point that they reach.
    """
    x, master = program.start(), Master(program, tolerance=1e-9)
    program.polytope.grow(x, margin=math.inf)
    best, failure = None, NumericalError("the outer approximation found no tariff")
    for _ in range(_MOST_ROUNDS):
        master.add_tangents(x)
        master.sync()
        master.highs.set_cost(master.cost)
        point = master.solve(generate=best is None)
        if point is None:
            # The rules contradict each other or cost too much; the Newton steps say which.
            return best or by_newton(program, x)
        if best is not None and best.x is not None:
            bound = max(master.to_objective(master.highs.dual_bound()), best.bound)
            best = replace(best, bound=bound, iterations=master.highs.iterations + best.iterations)
            if program.objective(x) - bound <= gap * program.cells.total(x) or clock.stopped:
                break
        vertex = program.rebased(point)
        master.add_tangents(vertex)
        try:
            start = min(x, vertex, key=lambda y: _merit(program, y))
            best = by_newton(program, start, near=start is vertex)
        except NumericalError as error:
            failure, x = error, x + (vertex - x) / max(2.0, abs(vertex - x).max())
            continue
        if best.x is None:
            break
        x = best.x
    if best is None:
        raise failure
    return best


def _merit(program: Program, x: Floats) -> float:
    """The objective, for `cheapest` after raising all premiums until they cover their cells."""
    if program.gain.any() or 1.0 not in program.polytope.edges:
        return program.objective(x)
    short = (program.polytope.edges[1.0] - program.cells.logs(x)).max()
    return program.objective(x) * math.exp(np.clip(short, 0.0, 100.0))


def with_total(program: Program, outcome: Outcome, clock: Clock, *, prove: bool = True) -> Outcome:
    """Where the convex form collects too little, look for a tariff that meets the total."""
    if outcome.x is not None or outcome.infeasible or outcome.relaxed is None:
        return outcome
    total = program.cells.total(outcome.relaxed)
    if total > program.band[1]:
        raise NumericalError("the total could be neither met nor shown to be too low")
    return meet_total(program, outcome, outcome.relaxed, clock, prove=prove)


def solve_again(program: Program, start: Floats, clock: Clock, *, prove: bool = True) -> Outcome:
    """A variant of a program that was solved before, from that solution."""
    outcome = by_newton(program, program.polytope.lift(start))
    return with_total(program, outcome, clock, prove=prove)

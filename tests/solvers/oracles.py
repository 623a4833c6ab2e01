"""Optima found without the code under test: by enumeration, and by the program written in full."""

import itertools
import math

import numpy as np
from scipy.optimize import brentq, linprog, minimize

from tariffopt_formulations import (
    Bounds,
    Cap,
    Cover,
    MaxChange,
    MaxJump,
    Monotone,
    PremiumRange,
    Same,
)


def objective(problem, premiums):
    w, t = problem.weights, problem.targets
    if problem.objective == "cheapest":
        return w @ premiums
    return 2 * w @ (t * np.log(np.where(t > 0, t, 1) / premiums) - t + premiums)


def written_out(problem):
    """Every rule as rows A u >= b: a row for each cell, and for each combination under the cap."""
    starts = np.cumsum([0] + [factor.levels for factor in problem.factors])
    unit = np.eye(starts[-1])
    level = [unit[a:b] for a, b in itertools.pairwise(starts)]
    design = unit[problem.codes + starts[:-1]].sum(axis=1)
    limited = [_limited(rule, problem, level, design) for rule in problem.rules]
    for f in problem.surcharged:
        reference = problem.factors[f].reference
        limited.append((level[f], 1, None) if reference is None else (level[f][[reference]], 1, 1))
    if problem.objective == "cheapest" and not any(isinstance(r, Cover) for r in problem.rules):
        limited.append((design, problem.targets, None))
    rows = [
        (sign * row, sign * math.log(edge))
        for matrix, low, high in limited
        for sign, limit in ((1, low), (-1, high))
        if limit is not None
        for row, edge in zip(matrix, np.broadcast_to(limit, len(matrix)), strict=True)
        if edge > 0
    ]
    matrix = np.array([row for row, _ in rows]).reshape(-1, len(unit))
    return design, matrix, np.array([edge for _, edge in rows])


def _limited(rule, problem, level, design):
    """Rows whose exponentials a rule limits, and the lower and upper limit."""
    if hasattr(rule, "factor"):
        listed = getattr(rule, "levels", None)
        chosen = level[rule.factor][slice(None) if listed is None else sorted(listed)]
        rises = np.diff(chosen, axis=0)
    match rule:
        case Cap():
            every = itertools.product(*(level[f] for f in problem.surcharged))
            return [sum(each) for each in every], None, 1 + rule.max_surcharge
        case Bounds():
            return chosen, rule.min, rule.max
        case Monotone():
            return rises if rule.increasing else -rises, 1, None
        case MaxJump():
            return rises, 1 / (1 + rule.max), 1 + rule.max
        case Same():
            return rises, 1, 1
        case PremiumRange():
            return design, rule.min, rule.max
        case Cover():
            return design, rule.min * problem.targets, None
        case MaxChange():
            low = None if rule.down is None else (1 - rule.down) * rule.highest
            return design, low, None if rule.up is None else (1 + rule.up) * rule.lowest
    return design[:0], None, None  # a custom rule


def obeys(problem, values, tolerance=1e-9):
    """Whether a tariff meets the rules as ``written_out`` states them, and the total."""
    design, matrix, edge = written_out(problem)
    u = np.log(np.concatenate(values))
    missed = abs(problem.weights @ np.exp(design @ u) / (problem.weights @ problem.targets) - 1)
    total = problem.objective == "cheapest" or missed <= problem.total_slack + 1e-8
    return total and bool((matrix @ u >= edge - tolerance).all())


def full_optimum(problem):
    """The convex program by SLSQP: its objective and total, or None if the rows contradict."""
    design, matrix, edge = written_out(problem)
    total = problem.weights @ problem.targets
    w, count = problem.weights / total, design.shape[1]
    if linprog(np.zeros(count), -matrix, -edge, bounds=(None, None)).status == 2:
        return None
    start = np.linalg.lstsq(design, np.log(problem.targets))[0]
    rows = [{"type": "ineq", "fun": lambda u: matrix @ u - edge + 1e-12, "jac": lambda u: matrix}]

    def collected(u):
        return w @ np.exp(design @ u)

    def slope(u):
        return design.T @ (w * np.exp(design @ u))

    goal = collected, slope
    if problem.objective == "closest":
        gain = design.T @ (w * problem.targets)
        goal = (lambda u: -gain @ (u - start)), (lambda u: -gain)
        rows.append({"type": "ineq", "fun": lambda u: 1 - collected(u), "jac": lambda u: -slope(u)})
    options = {"ftol": 1e-13, "maxiter": 500}
    u = minimize(goal[0], start, jac=goal[1], constraints=rows, method="SLSQP", options=options).x
    return objective(problem, np.exp(design @ u)), total * collected(u)


def enumerated_optimum(problem, most):
    """The best of all grid tariffs with multipliers up to ``most``; inf if there is none.

    Factor 0 is the base. Without a step, its rules must be bounds.
    """
    design, matrix, edge = written_out(problem)
    options = []
    for factor in problem.factors[1:]:
        grid = 1 + factor.step * np.arange(-math.ceil(1 / factor.step), round(most / factor.step))
        grid = grid[(grid > 1e-9) & (grid <= most + 1e-9)]
        logs = np.log(list(itertools.product(grid, repeat=factor.levels)))
        held = logs.min(axis=1) if factor.reference is None else logs[:, factor.reference]
        loose = factor.reference is None and not problem.anchored
        options.append(logs[held > -1e-9] if loose else logs[abs(held) < 1e-9])
    bases = problem.factors[0].levels
    rest = np.array([np.concatenate(each) for each in itertools.product(*options)])
    on_base = matrix[:, :bases]
    needs = edge - rest @ matrix[:, bases:].T
    allowed = (needs[:, ~on_base.any(axis=1)] < 1e-9).all(axis=1)
    best = math.inf
    for logs, need in zip(rest[allowed], needs[allowed], strict=True):
        low = np.array([need[column > 0].max(initial=-30) for column in on_base.T])
        high = np.array([-need[column < 0].max(initial=-30) for column in on_base.T])
        surcharges = np.exp(design[:, bases:] @ logs)
        if (low <= high + 1e-9).all():
            for base in _base_premiums(problem, surcharges, np.exp(low), np.exp(high)):
                best = min(best, objective(problem, base[problem.codes[:, 0]] * surcharges))
    return best


def _base_premiums(problem, surcharges, low, high):
    """The base premiums worth trying, given the surcharges."""
    volume = np.bincount(problem.codes[:, 0], problem.weights * surcharges)
    needed = np.bincount(problem.codes[:, 0], problem.weights * problem.targets)
    step, total = problem.factors[0].step, needed.sum()
    if step:
        low, high = np.ceil(low / step - 1e-9).clip(1), np.floor(high / step + 1e-9)
        if problem.objective == "cheapest":
            return [step * low] * bool((low <= high).all())
        high = np.minimum(high, 1.1 * total / volume / step)
        every = step * np.array(list(itertools.product(*map(np.arange, low, high + 1e-9))))
        every = every.reshape(-1, len(low))
        return every[abs(every @ volume / total - 1) <= problem.total_tolerance]
    if problem.objective == "cheapest":
        return [low]
    if not low @ volume <= total <= high @ volume:
        return []

    def filled(log_scale):
        return np.clip(np.exp(log_scale) * needed / volume, low, high)

    return [filled(brentq(lambda s: filled(s) @ volume - total, -60, 60, xtol=1e-14))]

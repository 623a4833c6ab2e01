"""The sparse Newton steps that a factor of postcodes needs."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from scipy.optimize import isotonic_regression

from tariffopt_formulations import Cap, CustomRule, Factor, Monotone, Problem
from tariffopt_solvers import cells, newton, solve
from tests.solvers.builders import (
    OBJECTIVES,
    large,
    portfolio,
    random_rules,
    with_factors,
    with_rules,
)
from tests.solvers.oracles import full_optimum, obeys


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(8))
def test_sparse_steps_give_the_optimum_of_the_full_program(seed, objective, monkeypatch):
    monkeypatch.setattr(cells, "FEW_LEVELS", 0)
    monkeypatch.setattr(newton, "_MOST_DENSE", 0)
    problem = random_rules(portfolio(seed, objective=objective), seed, 0.3)
    solution, full = solve(problem, "highs", explain=False), full_optimum(problem)
    if solution.status == "infeasible":
        assert full is None or abs(full[1] / problem.total - 1) > 1e-6
    else:
        assert solution.status == "optimal"
        assert obeys(problem, solution.values)
        assert solution.objective == pytest.approx(full[0], abs=1e-6 * problem.total)


def test_a_long_monotone_scale_is_the_isotonic_regression(solver):
    rng, count = np.random.default_rng(0), 1000
    weights = rng.lognormal(0, 2, count)
    targets = np.linspace(100, 400, count) * rng.lognormal(0, 0.2, count)
    codes, rules = np.arange(count)[:, None], (Monotone("order", 0),)
    solution = solve(
        Problem((Factor(count),), 0, codes, weights, targets, "closest", rules), solver
    )
    assert solution.status == "optimal"
    expected = isotonic_regression(targets, weights=weights).x
    assert solution.values[0] == pytest.approx(expected, rel=1e-8)


def balanced(block, log_value):
    block.mean = pyo.Constraint(expr=sum(log_value[1, level] for level in range(650)) == 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_sparse_and_dense_steps_agree_on_postcodes_within_regions(objective, monkeypatch):
    problem = large(3000, (4, 650, 5), objective)
    codes = problem.codes.copy()
    codes[:, 0] = codes[:, 1] % 4
    sizes = np.random.default_rng(0).lognormal(0, 2, 650)
    problem = replace(problem, codes=codes, weights=problem.weights * sizes[codes[:, 1]])
    problem = with_factors(problem, reference=[None, 7, None])
    problem = with_rules(problem, Cap("cap", 0.6), CustomRule("balanced", balanced))
    sparse = solve(problem, explain=False)
    monkeypatch.setattr(newton, "_MOST_DENSE", 1000)
    dense = solve(problem, explain=False)
    assert sparse.status == dense.status == "optimal"
    assert np.concatenate(sparse.values) == pytest.approx(np.concatenate(dense.values), rel=1e-7)

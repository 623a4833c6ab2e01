"""Rules that cannot all hold, and a total that upper limits put out of reach."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest

from tariffopt_formulations import (
    COVER,
    GRID,
    TOTAL,
    Bounds,
    Cap,
    Cover,
    CustomRule,
    Factor,
    MaxChange,
    Monotone,
    PremiumRange,
    Problem,
)
from tariffopt_solvers import solve
from tests.solvers.builders import (
    portfolio,
    random_rules,
    small_grid,
    with_factors,
    with_rules,
)
from tests.solvers.oracles import enumerated_optimum, full_optimum, obeys, objective


def only(problem, names):
    """The problem with nothing but these parts of it."""
    rules = [rule for rule in problem.all_rules if rule.name in names]
    problem = problem if GRID in names else problem.continuous()
    if TOTAL in names:
        return replace(problem, rules=tuple(rules))
    return replace(problem, objective="cheapest", rules=(Cover("no cover", 0.0), *rules))


def has_tariff(problem):
    solution = solve(problem, "highs", explain=False)
    return solution.values is not None and obeys(problem, solution.values)


def assert_minimal_with_least_remedies(problem, conflict):
    assert conflict.minimal
    assert solve(only(problem, conflict.names), explain=False).status == "infeasible"
    for name in conflict.names:
        assert has_tariff(only(problem, set(conflict.names) - {name}))
    for remedy in conflict.remedies:
        scope = problem if remedy.sufficient else only(problem, conflict.names)
        assert has_tariff(scope.with_parameter(remedy.rule, remedy.parameter, remedy.needed))
        nearly = remedy.needed + 1e-3 * (remedy.current - remedy.needed)
        assert not has_tariff(scope.with_parameter(remedy.rule, remedy.parameter, nearly))


def conflicting(build, count):
    found = (build(seed) for seed in range(200))
    found = (each for each in found if solve(each, "highs", explain=False).status == "infeasible")
    return [next(found) for _ in range(count)]


@pytest.mark.parametrize("goal", ["cheapest", "closest"])
def test_random_conflicts_are_minimal_and_their_remedies_least(goal):
    for problem in conflicting(lambda seed: random_rules(portfolio(seed, objective=goal), seed), 4):
        conflict = solve(problem).conflict
        if TOTAL not in conflict.names:
            assert full_optimum(only(problem, conflict.names)) is None
        assert_minimal_with_least_remedies(problem, conflict)


def test_the_cap_that_fixed_values_need(solver):
    rules = Bounds("young", 1, (1,), min=1.45), Bounds("city", 2, (1,), min=1.2)
    problem = with_factors(portfolio(0), reference=[None, 0, 0])
    problem = with_rules(problem, Cap("max_surcharge", 0.5), Monotone("idle", 0), *rules)
    solution = solve(problem, solver)
    assert (solution.status, solution.values) == ("infeasible", None)
    assert solution.conflict.names == ("max_surcharge", "young", "city")
    needed = [remedy.needed for remedy in solution.conflict.remedies]
    assert needed == [0.74, 1.25, 1.03448]


def test_full_cover_is_named(solver):
    problem = portfolio(1, objective="cheapest")
    highest = problem.targets.max()
    conflict = solve(with_rules(problem, PremiumRange("range", max=0.8 * highest)), solver).conflict
    assert conflict.names == (COVER, "range")
    assert [remedy.needed for remedy in conflict.remedies] == pytest.approx([0.8, highest])


def test_the_grid_is_named():
    problem = with_factors(portfolio(2), reference=[None, 0, None], step=[None, 0.05, 0.05])
    conflict = solve(with_rules(problem, Bounds("narrow", 1, (2,), 1.11, 1.13))).conflict
    assert conflict.names == ("narrow", GRID)
    assert [(each.parameter, each.needed) for each in conflict.remedies] == [
        ("min", 1.1),
        ("max", 1.15),
    ]


def test_conflicts_that_arise_only_on_the_grid():
    problems = [
        with_factors(small_grid(seed, "closest"), step=[None, 0.3, 0.6]) for seed in range(25)
    ]
    found = [each for each in problems if has_tariff(each.continuous()) and not has_tariff(each)]
    assert found
    for problem in found[:2]:
        assert enumerated_optimum(problem, 1.6) == np.inf
        conflict = solve(problem).conflict
        assert GRID in conflict.names
        assert_minimal_with_least_remedies(problem, conflict)


def test_lower_limits_that_collect_too_much(solver):
    problem = portfolio(3)
    mean = problem.total / problem.weights.sum()
    solution = solve(with_rules(problem, PremiumRange("range", min=1.1 * mean)), solver)
    assert solution.conflict.names == ("range", TOTAL)
    assert solution.conflict.remedies[0].needed == pytest.approx(mean, rel=2e-6)
    assert (solution.reach.found, solution.reach.limit) == pytest.approx([1.1 * problem.total] * 2)


@pytest.mark.parametrize("sizes", [(3, 4, 3), (5, 8, 6)])
def test_upper_limits_that_collect_too_little(sizes, solver):
    problem = portfolio(4, sizes)
    fitted = problem.premiums(solve(problem).values)
    solution = solve(with_rules(problem, MaxChange("change", fitted / 1.2, fitted, 0.1)), solver)
    assert solution.conflict.names == ("change", TOTAL)
    assert solution.conflict.remedies[0].needed == 0.2
    assert solution.reach.found == pytest.approx(problem.total * 1.1 / 1.2)
    assert solution.reach.found <= solution.reach.limit < problem.total


def slack_problem(total):
    """Two premiums whose product is limited: the total peaks where the deviance does not dip."""

    def product(block, u):
        block.limit = pyo.Constraint(expr=u[0, 0] + u[0, 1] <= np.log(100 * 100))

    rules = (
        CustomRule("product", product),
        Bounds("range", 0, (0,), max=125.0),
        Bounds("other", 0, (1,), max=200.0),
    )
    targets = total * np.array([0.6, 0.4])
    return Problem((Factor(2),), 0, np.array([[0], [1]]), np.ones(2), targets, "closest", rules)


def test_the_true_equality_is_met_where_the_convex_form_is_slack(solver):
    # The convex form stops at (125, 80). Only a much dearer second premium collects 230.
    problem = slack_problem(230.0)
    solution = solve(problem, solver)
    expected = np.sort(np.roots([1, -230, 100 * 100]))
    assert solution.status == "feasible"
    assert "not convex" in solution.message
    assert solution.values[0] == pytest.approx(expected)
    relaxed = objective(problem, np.array([125.0, 80])) + 2 * (230 - 205)
    assert solution.bound == pytest.approx(relaxed, abs=1e-3)


def test_the_most_that_can_be_collected_is_found_and_bounded(solver):
    solution = solve(slack_problem(260.0), solver)
    assert solution.status == "infeasible"
    assert solution.reach.found == pytest.approx(250)
    assert 250 <= solution.reach.limit < 260


def test_a_total_near_the_edge_is_never_called_infeasible_wrongly():
    for seed in range(8):
        problem = portfolio(seed)
        current = 0.9 * problem.targets
        tight = with_rules(problem, MaxChange("change", current, current, 0.0))
        reach = solve(tight, explain=False).reach
        # All premiums scale with the limit, so this much more just collects the total.
        enough = problem.total / reach.found - 1
        eased = tight.with_parameter("change", "up", enough + 1e-7)
        assert has_tariff(eased)
        short = solve(tight.with_parameter("change", "up", enough - 1e-4), explain=False)
        assert short.status == ("infeasible" if short.reach.limit < problem.total else "failed")

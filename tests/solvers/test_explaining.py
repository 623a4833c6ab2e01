"""Shadow prices against finite differences, and the cells that set the price."""

from dataclasses import replace

import numpy as np
import pytest

from tariffopt_formulations import Bounds, Cap, Cover, Factor, MaxJump, Monotone, Problem
from tariffopt_solvers import solve
from tests.solvers.builders import (
    OBJECTIVES,
    multiplicative,
    portfolio,
    random_rules,
    with_factors,
    with_rules,
)


def one_sided(problem, solution, effect):
    """The difference quotient on the side that loosens the rule."""
    step = 1e-6 * (1 + effect.value) * (-1 if effect.parameter == "min" else 1)
    moved = problem.with_parameter(effect.rule, effect.parameter, effect.value + step)
    return (solve(moved, "highs", explain=False).objective - solution.objective) / step


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(20))
def test_effects_equal_what_solving_again_gives(seed, objective, solver):
    problem = random_rules(portfolio(seed, objective=objective), seed, 0.35)
    if solve(problem, explain=False).values is None:
        problem = replace(problem, rules=problem.rules[:1])
    solution = solve(problem, solver)
    assert len(solution.effects) == sum(
        len(r.parameters) or not r.PARAMETERS for r in problem.rules
    )
    for effect in solution.effects:
        if effect.parameter is None:
            freed = solve(problem.without(effect.rule), explain=False)
            expected = solution.objective - freed.objective
            assert effect.cost_if_dropped == pytest.approx(expected, abs=1e-8 * problem.total)
        else:
            expected, noise = one_sided(problem, solution, effect), 1e-4 / (1 + effect.value)
            assert effect.shadow_price == pytest.approx(expected, 1e-3, noise * problem.total)
            assert effect.binding or effect.shadow_price == 0


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_limit_stated_twice_is_worth_nothing_to_loosen_once(objective, solver):
    problem = portfolio(1, objective=objective)
    (alone,) = solve(with_rules(problem, Cap("one", 0.2)), solver).effects
    both = solve(with_rules(problem, Cap("one", 0.2), Cap("two", 0.2)), solver).effects
    assert alone.shadow_price < 0
    assert [(effect.binding, effect.shadow_price) for effect in both] == [(True, 0.0)] * 2


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "rule", [Cap("none", 0.0), MaxJump("flat", 1, 0.0), Bounds("fixed", 1, (1, 2), 1.1, 1.1)]
)
def test_prices_are_one_sided_where_a_rule_leaves_no_room(rule, objective, solver):
    problem = with_factors(portfolio(2, objective=objective), reference=[None, 0, None])
    problem = with_rules(problem, rule)
    solution = solve(problem, solver)
    expected = [one_sided(problem, solution, effect) for effect in solution.effects]
    assert any(expected)
    assert [effect.shadow_price for effect in solution.effects] == pytest.approx(expected, 1e-3, 1)


def test_a_rule_names_the_levels_that_it_holds():
    codes = np.array([[0, level] for level in range(5)])
    targets = np.array([100.0, 130, 120, 140, 400])
    rules = Monotone("order", 1), Cap("cap", 1.0), Bounds("idle", 1, max=9.0)
    problem = Problem(
        (Factor(1), Factor(5)), 0, codes, np.array([9, 1, 1, 1, 0.1]), targets, "closest"
    )
    order, cap, idle = solve(with_rules(problem, *rules)).effects
    assert order.holds == ((1, 1), (1, 2))
    assert cap.holds == ((1, 0), (1, 4))
    assert (idle.binding, idle.holds) == (False, ())


def test_price_setters_are_the_derivatives_by_their_targets(solver):
    problem = with_rules(portfolio(3, objective="cheapest"), Cap("cap", 0.3))
    solution = solve(problem, solver)
    assert sum(each.dual for each in solution.price_setters) == pytest.approx(solution.objective)
    dearest = solution.price_setters[0]
    assert dearest.levels == tuple(problem.codes[dearest.cell])
    targets = problem.targets.copy()
    targets[dearest.cell] *= np.exp(1e-6)
    rise = solve(replace(problem, targets=targets)).objective - solution.objective
    assert dearest.dual == pytest.approx(rise / 1e-6, rel=1e-3)


def test_an_unlisted_combination_can_set_the_price(solver):
    compact, listed = multiplicative("cheapest")
    solution = solve(with_rules(compact, Cap("cap", 0.2), Cover("share", 0.9)), solver)
    assert sum(each.dual for each in solution.price_setters) == pytest.approx(solution.objective)
    assert any(each.cell is None for each in solution.price_setters)
    cover = listed.premiums(solution.values) / listed.targets
    for each in solution.price_setters:
        assert cover[(listed.codes == each.levels).all(axis=1)] == pytest.approx(0.9)


def test_a_grid_reports_the_continuous_problem():
    problem = with_rules(portfolio(4), Cap("cap", 0.3))
    free, stepped = solve(problem), solve(with_factors(problem, step=[5.0, 0.05, 0.05]))
    assert stepped.explained_without_grid
    assert not free.explained_without_grid
    assert stepped.effects[0].shadow_price == pytest.approx(free.effects[0].shadow_price)
    assert stepped.continuous_objective == pytest.approx(free.objective)
    assert solve(problem, explain=False).effects == ()

"""Rules refuse what they cannot mean, measure any tariff, and may be a user's own."""

import math
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest

from tariffopt_formulations import (
    GRID,
    TOTAL,
    Bounds,
    Cap,
    Cover,
    CustomRule,
    Factor,
    MaxChange,
    MaxJump,
    Monotone,
    PremiumRange,
    Problem,
    ProblemError,
    Same,
)
from tariffopt_solvers import check, solve
from tests.solvers.builders import OBJECTIVES, portfolio, with_factors, with_rules

CODES = np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 2]])
TARGETS = np.array([100.0, 150, 100, 200, 300])
SMALL = Problem((Factor(2), Factor(3, name="Age")), 0, CODES, np.ones(5), TARGETS, "closest")
TARIFF = ([100.0, 200.0], [1.0, 1.5, 1.2])  # premiums 100, 150, 120, 200, 240
CURRENT = np.array([100, 100, np.nan, 250, 240])


@pytest.mark.parametrize(
    ("rule", "amount", "place"),
    [
        (Cap("rule", 0.25), 0.2, (None, (1, 1), None)),
        (Bounds("rule", 1, (0, 2), max=1.1), 1.2 / 1.1 - 1, (1, (2,), None)),
        (Bounds("rule", 0, min=125.0), 0.2, (0, (0,), None)),
        (Monotone("rule", 1), 0.25, (1, (1, 2), None)),
        (Monotone("rule", 1, increasing=False, levels=(2, 0)), 0.2, (1, (0, 2), None)),
        (MaxJump("rule", 1, 0.2), 0.25, (1, (0, 1), None)),
        (Same("rule", 1, (1, 2)), 0.25, (1, (1, 2), None)),
        (PremiumRange("rule", max=200.0), 0.2, (None, (1, 2), 4)),
        (Cover("rule", 0.9), 1 - 240 / 270, (None, (1, 2), 4)),
        (MaxChange("rule", CURRENT, CURRENT, up=0.25), 0.2, (None, (0, 1), 1)),
        (MaxChange("rule", CURRENT, CURRENT, down=0.1), 1 - 200 / 225, (None, (1, 0), 3)),
    ],
)
def test_a_rule_measures_its_worst_place(rule, amount, place):
    violation = check(with_rules(SMALL, rule), TARIFF).violations[0]
    assert violation.amount == pytest.approx(amount)
    assert (violation.factor, violation.levels, violation.cell) == place


def test_the_total_and_the_grid_are_checked():
    checked = check(with_factors(SMALL, step=[None, 0.25]), TARIFF)
    assert checked.total_premium == 810
    assert checked.objective == pytest.approx(
        2 * (100 * math.log(100 / 120) + 300 * math.log(1.25) - 40)
    )
    broken = {violation.rule: violation.amount for violation in checked.broken}
    assert broken == pytest.approx({TOTAL: 40 / 850, GRID: 0.04})
    floating = check(with_factors(SMALL, step=[None, 0.1]), ([100, 200], [1.1, 1.5, 1.2]))
    assert floating.violations[-1].amount == pytest.approx(0.1)


@pytest.mark.parametrize(
    "tariff", [([100], [1, 1, 1]), ([100, 0], [1, 1, 1]), ([1, 1], [1, np.nan, 1])]
)
def test_what_is_no_tariff_is_refused(tariff):
    with pytest.raises(ProblemError):
        check(SMALL, tariff)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": (Bounds("a", 1, min=1.1),)}, "needs a reference level on Age"),
        ({"rules": (Bounds("a", 0, max=300.0),)}, "Give one to: Age"),
        ({"rules": (Same("a", 1, (0, 3)),)}, "level that does not exist"),
        ({"rules": (Monotone("a", 2),)}, "factor that does not exist"),
        ({"rules": (Cap("a", -0.1),)}, "cannot be negative"),
        ({"rules": (PremiumRange("a", max=0.0),)}, "cannot have max = 0"),
        ({"rules": (Cap("a", 1.0), Monotone("a", 1))}, 'name "a" is taken'),
        ({"targets": TARGETS * np.nan}, "finite"),
        ({"weights": np.zeros(5)}, "add up to nothing"),
        ({"codes": CODES + 1}, "level that its factor lacks"),
        ({"factors": (Factor(2), Factor(3, step=0.0))}, "must be positive"),
    ],
)
def test_a_problem_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(ProblemError, match=message):
        replace(SMALL, **changes)


def custom(expression):
    def build(block, u):
        block.limit = pyo.Constraint(expr=expression(u))

    return CustomRule("mine", build)


@pytest.mark.parametrize("step", [None, 0.05])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_custom_rule_does_what_the_built_in_one_does(objective, step, solver):
    problem = with_factors(portfolio(0, objective=objective), step=[None, step, step])
    ours = solve(with_rules(problem, Same("mine", 1, (0, 1))), solver, gap=1e-7)
    theirs = with_rules(problem, custom(lambda u: 1e4 * u[1, 0] == 1e4 * u[1, 1]))
    solution = solve(theirs, solver, gap=1e-7)
    assert solution.objective == pytest.approx(ours.objective, abs=1e-6 * problem.total)
    assert solution.effects[0].cost_if_dropped == pytest.approx(ours.effects[0].cost_if_dropped)
    assert solution.effects[0].holds == ((1, 0), (1, 1))
    assert [each.rule for each in check(theirs, solve(problem).values).broken] == ["mine"]


def test_a_custom_rule_on_a_premium_takes_part_in_a_conflict():
    dear = custom(lambda u: u[0, 0] + u[1, 1] >= math.log(180))
    assert np.prod(
        [v[at] for at, v in enumerate(solve(with_rules(SMALL, dear)).values)]
    ) == pytest.approx(180)
    conflict = solve(with_rules(SMALL, dear, PremiumRange("range", max=175.0))).conflict
    assert conflict.names == ("mine", "range")
    assert conflict.remedies[0].needed > 175


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (custom(lambda u: pyo.exp(u[1, 0]) <= 2), "not linear"),
        (custom(lambda u: u[1, 0] * u[1, 1] <= 2), "not linear"),
        (custom(lambda u: u[1, 1] >= 0.2), "needs a reference level on Age"),
        (custom(lambda u: u[0, 1] <= 5), "needs a reference level on Age"),
        (CustomRule("mine", lambda block, u: u[1, 0] <= 1), "adds no constraint"),
        (CustomRule("mine", lambda block, u: u[1, 0].fix(0)), "fixes or bounds"),
    ],
)
def test_a_custom_rule_that_cannot_be_honoured_is_refused(rule, message):
    with pytest.raises(ProblemError, match=message):
        with_rules(SMALL, rule)


def test_a_reference_makes_any_linear_rule_possible():
    problem = with_factors(SMALL, reference=[None, 0])
    solution = solve(with_rules(problem, custom(lambda u: u[1, 1] >= math.log(1.8))))
    assert solution.values[1][:2].tolist() == [1.0, 1.8]

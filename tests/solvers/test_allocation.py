"""The top-down equality and Zaks' program."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from tariffopt_formulations.allocation import zaks_model
from tariffopt_solvers.allocation import UnreachableTotalError, solve_parameter, zaks_premiums


def logistic(x):
    share = 1 / (1 + math.exp(-x))
    return 1e7 * share, 1e7 * share * (1 - share)


@pytest.mark.parametrize("start", [-30.0, 0.0, 8.0])
@pytest.mark.parametrize("share", [1e-3, 0.5, 0.999])
def test_the_parameter_is_found_where_plain_newton_diverges(share, start):
    found = solve_parameter(logistic, 1e7 * share, -40, 40, start)
    assert found == pytest.approx(math.log(share / (1 - share)), abs=1e-6)


@pytest.mark.parametrize("money", [1e-3, 1e12])
def test_the_total_is_met_in_any_money_without_limits(money):
    found = solve_parameter(lambda x: (money * math.exp(x),) * 2, 3 * money)
    assert found == pytest.approx(math.log(3), rel=1e-10)


def test_a_total_out_of_reach_says_how_near_it_came():
    with pytest.raises(UnreachableTotalError) as caught:
        solve_parameter(logistic, 9e6, -1, 1)
    assert (caught.value.parameter, caught.value.nearest) == pytest.approx((1, logistic(1)[0]))


def test_zaks_premiums_are_the_closed_form_and_solve_the_program():
    rng = np.random.default_rng(0)
    volume, mean, shares = rng.uniform(1, 5, (3, 8))
    total = volume @ mean + 20
    premiums = zaks_premiums(volume, mean, shares, total)
    assert premiums == pytest.approx(mean + 20 * shares / shares.sum() / volume, rel=1e-12)
    model = zaks_model(volume, mean, shares, total)
    pyo.SolverFactory("highs").solve(model)
    assert [each.value for each in model.premium.values()] == pytest.approx(premiums, rel=1e-5)

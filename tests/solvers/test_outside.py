"""The complete model, other solvers, and exported files."""

import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from tariffopt_formulations import Bounds, Cap, Monotone, ProblemError, Same, complete_model
from tariffopt_solvers import export, read_values, solve, solve_model, solve_with
from tests.solvers.builders import OBJECTIVES, portfolio, with_factors, with_rules
from tests.solvers.oracles import obeys


def ruled(objective, steps=(None, None, None)):
    problem = with_rules(portfolio(0, (2, 3, 2), objective), Cap("cap", 0.4), Monotone("up", 1))
    return with_factors(problem, step=steps)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_complete_model_takes_a_constraint_and_holds_the_answer(objective):
    model = complete_model(ruled(objective))
    model.mine = pyo.Constraint(expr=model.log_value[0, 0] == model.log_value[0, 1])
    solution = solve_model(model)
    expected = solve(with_rules(ruled(objective), Same("same", 0, (0, 1))))
    assert solution.objective == pytest.approx(expected.objective)
    assert solution.effects[-1].rule == "mine"
    assert pyo.value(model.objective) == pytest.approx(solution.objective)
    assert np.concatenate(read_values(model)) == pytest.approx(np.concatenate(solution.values))


def test_a_fixed_variable_is_honoured():
    problem = with_factors(portfolio(0), reference=[None, 0, 0])
    model = complete_model(problem)
    model.log_value[1, 2].fix(math.log(1.3))
    model.log_value[0, 0].setub(math.log(200))
    rules = Bounds("a", 1, (2,), 1.3, 1.3), Bounds("b", 0, (0,), max=200.0)
    assert solve_model(model).objective == pytest.approx(
        solve(with_rules(problem, *rules)).objective
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.add_component("a", pyo.Constraint(expr=m.collected <= 2)), "not linear"),
        (lambda m: m.objective.set_value(m.log_value[0, 0]), "objective was changed"),
        (lambda m: m.rule["cap"].deactivate(), "switched off"),
    ],
)
def test_changes_that_our_solvers_would_miss_are_refused(change, message):
    model = complete_model(ruled("cheapest"))
    change(model)
    with pytest.raises(ProblemError, match=message):
        solve_model(model)


def test_rebasing_never_breaks_an_added_constraint_silently():
    model = complete_model(ruled("cheapest"))
    model.mine = pyo.Constraint(expr=model.log_value[2, 0] >= 0.1)
    model.log_value[2, 0].value = model.log_value[2, 1].value = 0.1
    with pytest.raises(ProblemError, match="reference level"):
        read_values(model)


@pytest.mark.parametrize("steps", [(None, None, None), (None, 0.1, 0.05), (5.0, 0.1, None)])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_scip_agrees_on_the_complete_model(objective, steps, capfd):
    pytest.importorskip("pyscipopt")
    problem = ruled(objective, steps)
    theirs, ours = solve_with(problem, "scip_direct", 1e-4, 60), solve(problem, gap=1e-6)
    assert (theirs.status, theirs.solver) == ("optimal", "scip_direct")
    assert obeys(problem, theirs.values, 1e-8)
    assert theirs.objective == pytest.approx(ours.objective, abs=1e-4 * problem.total)
    assert capfd.readouterr() == ("", "")


def test_a_solver_that_is_missing_or_unfit_gets_a_message(capfd):
    with pytest.raises(ProblemError, match='no installed solver called "nonesuch"'):
        solve_with(ruled("cheapest"), "nonesuch")
    linear_only = solve_with(ruled("cheapest"), "appsi_highs")
    assert linear_only.status == "failed"
    assert "could not solve" in linear_only.message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_exported_milp_has_our_optimum(objective, suffix, tmp_path):
    problem, path = ruled(objective, (None, 0.05, 0.05)), tmp_path / f"tariff.{suffix}"
    export(problem, path, gap=1e-6)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    ours = solve(problem, gap=1e-8)
    assert highs.getObjectiveValue() == pytest.approx(ours.objective, abs=2e-6 * ours.total_premium)
    found = dict(zip(highs.allVariableNames(), highs.allVariableValues(), strict=True))
    assert np.exp([found[f"log_value(1_{at})"] for at in range(3)]) == pytest.approx(ours.values[1])


def test_the_exported_nl_file_has_our_optimum(tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    export(ruled("cheapest"), tmp_path / "tariff.nl")
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "tariff.nl"))
    scip.setParam("limits/gap", 1e-5)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(solve(ruled("cheapest")).objective, rel=2e-5)


@pytest.mark.parametrize(("name", "message"), [("a.txt", "must end in"), ("a.lp", "no step")])
def test_a_format_that_cannot_hold_the_model_is_refused(name, message, tmp_path):
    with pytest.raises(ProblemError, match=message):
        export(ruled("cheapest"), tmp_path / name)

"""The tariff depends on the portfolio, not on how it is written down."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tariffopt import InputError
from tests.builders import LEVELS, cell_study, policies, policy_study


def premiums(frame, solver, of):
    study = policy_study(solver={"name": solver}).replace({"data.current_premium": None})
    return study.run(frame).tariff.price(of).to_numpy()


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_row_order_split_policies_and_the_unit_of_money_do_not_matter(seed, solver):
    frame = policies(seed)
    expected = premiums(frame, "ipopt", frame)
    halves = frame.assign(Years=frame["Years"] / 2)
    split = pd.concat([halves, halves.assign(Claims=0, Amount=0.0)])
    for same in (frame.sample(frac=1, random_state=seed), split):
        assert premiums(same, solver, frame) == pytest.approx(expected, rel=1e-6)
    for unit in (1e-3, 1e6):
        scaled = frame.assign(Amount=frame["Amount"] * unit)
        assert premiums(scaled, solver, frame) == pytest.approx(expected * unit, rel=1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_closest_on_observed_pure_premiums_is_the_poisson_glm(solver):
    frame = policies(rows=150).assign(Mean=lambda f: f["Amount"] / f["Years"])
    result = cell_study("closest", solver=solver).run(frame)
    assert (result.targets.target == 0).any()
    family, exposure = sm.families.Poisson(), frame["Years"]
    glm = smf.glm("Amount ~ Zone + Age + Use", frame, family=family, exposure=exposure).fit(
        tol=1e-12
    )
    assert result.tariff.price(frame).to_numpy() == pytest.approx(
        glm.fittedvalues / exposure, rel=1e-6
    )


def test_a_level_whose_targets_are_all_zero_never_gets_a_zero_premium():
    frame = policies().assign(Mean=lambda f: np.where(f["Age"] == "2", 0, 100.0))
    with pytest.raises(InputError, match="Every target is 0 in Age 2"):
        cell_study("closest").run(frame)


def test_without_rules_the_cheapest_tariff_is_the_glm_tariff():
    study = policy_study(tariff={"objective": "cheapest"}, premium={"loss_ratio": 0.6})
    result = study.run(policies())
    assert result.tariff.table()["value"].to_numpy() == pytest.approx(
        result.glm_tariff.table()["value"], rel=1e-6
    )
    assert result.loss_ratio == pytest.approx(0.6)


def test_all_cells_are_covered_though_no_policy_has_them():
    frame = policies()
    full = policy_study().run(frame).glm_tariff
    dearest = (frame["Age"] == full["Age"].idxmax()) & (frame["Use"] == full["Use"].idxmax())
    every = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
    cover = {}
    for which in ("observed", "all"):
        study = policy_study().replace({"tariff.cells": which, "tariff.max_surcharge": 0.1})
        result = study.run(frame[~dearest])
        cover[which] = (result.tariff.price(every) / result.glm_tariff.price(every)).min()
    assert cover["observed"] < 0.99
    assert cover["all"] == pytest.approx(1)

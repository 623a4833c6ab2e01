"""Postcodes within regions: price can move between the two without changing a premium."""

import itertools

import numpy as np
import pandas as pd
import pytest

import tariffopt_formulations as form
from tariffopt import InputError, Study
from tariffopt.optimise.aliasing import find_aliases

REFERENCES = {"Post": {"reference": "0"}, "Region": {"reference": "R"}}


def nested_cells():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(itertools.product(range(6), "ab"), columns=["Post", "Use"])
    return frame.assign(
        Region=["RST"[post // 2] for post in frame["Post"]],
        Years=rng.uniform(1, 30, 12),
        Mean=200 * rng.lognormal(0, 0.3, 12),
    )


def nested_study(rules=(), factors=None, **tariff):
    return Study(
        data={"exposure": "Years"},
        factors={"Region": {}, "Post": {}, "Use": {}} | (factors or {}),
        loss={"model": "given", "mean": "Mean"},
        tariff={"base": "Region", "objective": "closest", "step": 0.05} | tariff,
        rules=list(rules),
    )


def bounds(factor, **keys):
    return [{"kind": "bounds", "factor": factor, **keys}]


def said(outcome):
    return [warning for warning in outcome.warnings if warning.startswith("Price can move")]


@pytest.mark.parametrize(
    "study",
    [
        nested_study(),
        nested_study(objective="cheapest"),
        nested_study(cells="all"),
        nested_study(base="Use"),
        nested_study(factors=REFERENCES),
        nested_study(factors={"Post": {"step": 0.05}}, step=None),
        nested_study(bounds("Post", max=3, levels=[0, 1])),
        nested_study(bounds("Post", max=3, enabled=False)),
        nested_study(bounds("Use", max=3)),
        nested_study(bounds("Region", max=500), REFERENCES | {"Use": {"reference": "a"}}),
        nested_study(
            bounds("Region", max=3), REFERENCES | {"Post": {"step": 0.05}}, base="Use", step=None
        ),
    ],
)
def test_a_grid_whose_multipliers_can_grow_without_end_is_refused(study):
    frame = nested_cells()
    if study.tariff.cells == "all":
        frame = frame.assign(Claims=5, Amount=frame["Mean"] * frame["Years"])
        study = with_claims(study)
    with pytest.raises(InputError, match="between Region and Post") as caught:
        study.run(frame)
    for remedy in ("tariff.max_surcharge", "max for all levels of Post", "Region.rated = false"):
        assert remedy in str(caught.value)
    assert ("another tariff.base" in str(caught.value)) == (study.base == "Region")


def test_bounds_are_asked_of_the_factor_that_has_multipliers():
    with pytest.raises(InputError, match="max for all levels of Region"):
        nested_study(base="Post").run(nested_cells())


def with_claims(study):
    """Combinations that never occur need a fitted model for their targets."""
    claims = {"data.claim_count": "Claims", "data.claim_amount": "Amount"}
    return study.replace(claims | {"loss": {"model": "frequency_severity"}})


@pytest.mark.parametrize(
    "study",
    [
        nested_study(max_surcharge=2),
        nested_study(bounds("Post", max=3)),
        nested_study(bounds("Post", max=3, levels=[2, 4]), REFERENCES),
        nested_study(factors={"Region": {"rated": False}}, base="Use"),
        nested_study(bounds("Region", min=50)),
        nested_study(bounds("Region", max=3), base="Use"),
        nested_study(bounds("Region", max=3), base="Post"),
        nested_study(factors={"Use": {"step": 0.05}}, step=None),
    ],
)
def test_a_grid_with_a_real_optimum_is_solved(study):
    result = study.run(nested_cells())
    assert result.status == "optimal"
    for name, values in result.tariff.values.items():
        assert values.min() > 40 if name == study.base else values.max() < 5


def test_cover_of_every_combination_holds_the_multipliers():
    frame = nested_cells().assign(Claims=5, Amount=lambda f: f["Mean"] * f["Years"])
    result = with_claims(nested_study(objective="cheapest", cells="all")).run(frame)
    assert result.tariff.values["Post"].max() < 5


def test_check_judges_a_tariff_by_a_study_that_has_no_optimum():
    tariff = nested_study(max_surcharge=2).run(nested_cells()).tariff
    verdict = nested_study().check(tariff, nested_cells())
    assert verdict.obeys
    assert verdict.optimum is None
    assert any("no optimum to compare with" in warning for warning in verdict.warnings)
    assert len(said(verdict)) == 1
    off_grid = tariff.with_values([("Post", "1", 1.234)])
    assert "grid" in {b.rule for b in nested_study().check(off_grid, nested_cells()).breaches}


def test_the_warning_names_the_rules_that_the_other_factor_can_undo():
    rules = [{"kind": "same", "factor": "Region", "levels": ["R", "T"]}, *bounds("Use", max=3)]
    (warning,) = said(nested_study(rules, step=None).run(nested_cells()))
    assert "between Region and Post" in warning
    assert warning.endswith("undone by the other: same_Region.")
    (warning,) = said(nested_study(step=None).run(nested_cells()))
    assert "undone" not in warning


def test_postcodes_that_straddle_the_borders_join_the_regions():
    frame = nested_cells()
    frame.loc[[3, 7], "Region"] = ["R", "R"]
    frame.loc[11, "Region"] = "S"
    assert said(nested_study(step=None).run(frame)) == []


@pytest.mark.parametrize(
    ("cells", "blocks"),
    [
        ([(0, 0, 1), (0, 1, 1), (1, 1, 1), (2, 2, 1), (2, 3, 1)], [2]),
        ([(0, 0, 1), (1, 1, 1), (0, 1, 0)], [2]),
        ([(0, 0, 1), (0, 1, 1), (1, 1, 1), (2, 3, 0)], []),
    ],
)
def test_only_cells_with_volume_make_or_join_blocks(cells, blocks):
    table, factors = np.array(cells), (form.Factor(3), form.Factor(4))
    weights = table[:, 2].astype(float)
    problem = form.Problem(factors, 0, table[:, :2], weights, np.ones(len(table)), "closest")
    assert [alias.blocks for alias in find_aliases(problem)] == blocks

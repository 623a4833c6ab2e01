"""Hachemeister's five states, against Li Yang's tables and R's actuar; and WorkersComp."""

import runpy

import numpy as np
import pandas as pd
import pytest

from tariffopt.credibility import fit_credibility
from tests.credibility.builders import MODELS, fit, panel, premiums


@pytest.fixture
def states(data_dir):
    wide = pd.read_csv(data_dir / "hachemeister.csv")
    return panel(wide.filter(like="ratio"), wide.filter(like="weight").to_numpy())


def with_outliers(states, count):
    return states.assign(y=states["y"].mask((states["t"] == 12) & (states["g"] <= count), 1e5))


def test_buhlmann_straub(states):
    found = fit(states)
    printed = [2055.165, 1523.706, 1793.444, 1442.967, 1603.285]
    assert found.premiums["premium"].tolist() == pytest.approx(printed, abs=5e-4)
    factors = [0.9847404, 0.9276352, 0.8984754, 0.7279092, 0.9587911]
    assert found.premiums["credibility"].tolist() == pytest.approx(factors, abs=5e-8)
    assert list(found.structure.values()) == pytest.approx([1683.713, 139120026, 89638.73])
    assert (found.next_period, found.warnings) == ("13", ())


def test_hachemeister(states):
    found = fit(states, "hachemeister")
    table = found.premiums
    printed = [2436.752, 1650.533, 2073.296, 1507.070, 1759.403]
    assert table["premium"].tolist() == pytest.approx(printed, abs=5e-4)
    slopes = [57.17147, 21.34641, 40.61014, 14.80935, 26.30721]
    assert table["slope"].tolist() == pytest.approx(slopes, abs=1e-5)
    own_slopes = [62.39246, 17.13975, 43.30732, 27.80702, 11.87448]
    assert table["own_slope"].tolist() == pytest.approx(own_slopes, abs=5e-6)
    assert found.structure["within_variance"] == pytest.approx(49870187, abs=0.5)
    assert found.warnings == ()


def test_quantile_credibility_with_the_right_variance(states):
    table = fit(states, "quantile").premiums
    recomputed = [2019.722, 1484.866, 1747.822, 1318.954, 1609.636]
    assert table["premium"].tolist() == pytest.approx(recomputed, abs=5e-4)
    assert table["credibility"].tolist() == pytest.approx([0.894407] * 5, abs=5e-7)


def test_quantile_regression_starts_from_the_median_lines(states):
    found = fit(states, "quantile_regression")
    own = found.premiums["own_premium"].to_numpy()
    assert own[[0, 1, 2, 4]] == pytest.approx([2372.80, 1544.40, 2096.40, 1699.75])
    assert any("negative eigenvalue" in warning for warning in found.warnings)

    # State 4 has many median lines. Ours is the middle one; R's quantreg ends at 1411.80.
    fourth = states[states["g"] == 4]
    ours = own[3] + found.premiums["own_slope"][3] * (fourth["t"] - 13)
    slopes = np.linspace(0, 40, 4001)[:, None]
    theirs = 1411.80 + slopes * (fourth["t"].to_numpy() - 13)
    least = np.abs(fourth["y"].to_numpy() - theirs).sum(axis=1).min()
    assert np.abs(fourth["y"] - ours).sum() == pytest.approx(least)


@pytest.mark.parametrize("count", [1, 3])
def test_outliers_leave_buhlmann_straub_without_credibility(states, count):
    changed = with_outliers(states, count)
    found = fit(changed)
    mean = np.average(changed["y"], weights=changed["w"])
    assert found.premiums["premium"].tolist() == pytest.approx([mean] * 5)
    assert found.structure["between_variance"] == 0
    assert "no more than chance explains" in found.warnings[0]


@pytest.mark.parametrize("count", [1, 3])
def test_outliers_move_hachemeister_far_but_do_not_break_it(states, count):
    ratio = premiums(with_outliers(states, count), "hachemeister") / premiums(
        states, "hachemeister"
    )
    assert np.isfinite(ratio).all()
    assert ratio.min() > 4


@pytest.mark.parametrize(("model", "most"), [("quantile", 0.003), ("quantile_regression", 0.09)])
def test_outliers_hardly_move_the_quantile_models(states, model, most):
    clean = premiums(states, model)
    assert premiums(with_outliers(states, 1), model) == pytest.approx(clean)
    assert premiums(with_outliers(states, 3), model) == pytest.approx(clean, rel=most)


WORKERS = {"group": "CL", "period": "YR", "value": "LOSS", "weight": "PR"}


@pytest.mark.parametrize("model", MODELS)
def test_workers_comp_runs_as_it_is(data_dir, model):
    table = fit_credibility(
        data_dir / "WorkersComp.csv", **WORKERS, value_is="total", model=model
    ).premiums
    assert len(table) == 121
    assert table["periods"].sum() == 847 - 2
    assert table["premium"].between(1e-4, 0.1).all()


def test_workers_comp_premiums_add_up_to_its_losses(data_dir):
    frame = pd.read_csv(data_dir / "WorkersComp.csv")
    table = fit_credibility(frame, **WORKERS, value_is="total").premiums
    assert table["premium"] @ table["weight"] == pytest.approx(frame["LOSS"].sum())


def test_totals_read_as_averages_are_noticed(data_dir):
    warnings = fit_credibility(data_dir / "WorkersComp.csv", **WORKERS).warnings
    assert any("--value-is total" in warning for warning in warnings)


def test_the_case_prints_ours_beside_the_printed(cases_dir, states, capsys):
    case = runpy.run_path(str(cases_dir / "hachemeister.py"), run_name="__main__")
    assert capsys.readouterr().out.count("2436.75") == 2
    for model in MODELS:
        expected = premiums(with_outliers(states, 3), model)
        assert case["premiums"](model, 3).to_numpy() == pytest.approx(expected)
